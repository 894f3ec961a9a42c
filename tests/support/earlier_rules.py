"""Results as the first release calculated them, for two of the rules that have since been corrected."""

from contextlib import contextmanager

import polars as pl
import pytest

from capsettle.rules.capacity import deficiency
from capsettle.rules.exact import ZERO
from capsettle.rules.measure import measurement


@contextmanager
def earlier_rules():
    """Nothing is expected of a resource that nominates nothing, and efficiency has no derived position."""
    reductions, from_approval = measurement.resource_reductions, deficiency._from_approval
    parts = pl.when(pl.col("all_kw") > 0).then(pl.col("expected_part", "no_data_part")).otherwise(ZERO)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            measurement, "resource_reductions", lambda *given: reductions(*given).with_columns(parts)
        )
        patch.setattr(deficiency, "_from_approval", lambda *given: from_approval(*given).clear())
        yield patch
