"""From text as people write it to typed values, a column at a time."""
