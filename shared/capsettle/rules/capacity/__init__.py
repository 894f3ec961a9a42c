"""The rest of a capacity bill: what is charged or credited by the day. `year.capacity_year` does it all."""
