"""Rules that change nothing unless their own inputs, or their years, are given."""
