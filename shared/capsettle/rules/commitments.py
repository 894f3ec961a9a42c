"""What is committed once capacity has changed hands."""

import polars as pl

from capsettle.rules.capacity.transfers import with_transfers
from capsettle.rules.case import Case
from capsettle.rules.further.replacement import with_replacements


def commitments_of(case: Case) -> pl.DataFrame:
    """The commitments, with signed rows for replacement capacity and transfers of PRD."""
    moved = with_transfers(case, with_replacements(case, case.commitments.drop("file", "row", strict=False)))
    return moved.with_columns(pl.col("plan").fill_null("rpm"))
