"""The chain from readings to dollars. Every figure is read from the calculation's own working columns."""
