"""The fourth stage: each interval's charges and credits. Start at `pricing.price`."""
