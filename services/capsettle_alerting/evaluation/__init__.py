"""What the checks are built from: the `Check` type, their shared inputs, and the updating of alerts."""
