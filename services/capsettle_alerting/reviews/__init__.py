"""A review gathers what one type of alert depends on, asks `decisions`, and records the outcome."""
