"""The third stage: each seller's shortfall and Bonus MW. Start at `assessment.assess`."""
