"""The `capsettle` command."""
