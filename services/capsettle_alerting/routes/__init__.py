"""The HTTP routes of alerts, their rules and their delivery."""
