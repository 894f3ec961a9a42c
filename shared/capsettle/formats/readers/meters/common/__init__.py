"""What the readers of meter data share: meter names, units, timestamps and the hours of a day."""
