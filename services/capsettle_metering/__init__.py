"""The metering service: the record of readings, prices and operations."""
