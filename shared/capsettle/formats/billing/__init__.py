"""Sheets of amounts: PJM's bills and ratios, our own earlier results, and statements."""
