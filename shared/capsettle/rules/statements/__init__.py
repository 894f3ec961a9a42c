"""Bills once they are issued: adjustments, what changed and why, and statements."""
