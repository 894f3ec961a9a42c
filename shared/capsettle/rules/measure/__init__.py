"""The second stage: from meter readings to each resource's MW. Start at `measurement.measure`."""
