"""The fifth stage: the charges and credits that accrue by the day. Start at `year.capacity_year`."""
