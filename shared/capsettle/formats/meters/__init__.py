"""What the readers of meter data share: names, units, lengths, and the hours of a day."""
