"""PJM capacity performance, settled as it happens."""
