"""Comparison loads for Guaranteed Load Drop sites, estimated from each site's own history."""

from capsettle.rules.measure.baseline.comparison import (
    BASELINE_LOADS,
    BASELINE_REPORT,
    HISTORY_DAYS,
    Baselines,
    baselines,
    opted_in,
)

__all__ = ["BASELINE_LOADS", "BASELINE_REPORT", "HISTORY_DAYS", "Baselines", "baselines", "opted_in"]
