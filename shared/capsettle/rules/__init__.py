"""The tariff: pure functions over Polars frames, with no I/O and no clock."""
