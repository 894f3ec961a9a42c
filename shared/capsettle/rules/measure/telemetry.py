"""How much of a result rests on telemetry, and so may change when the utility's readings come.

The columns here exist only while some reading has a source, so that other cases do not pay for them.
"""

import polars as pl

from capsettle.rules.exact import ZERO, fraction
from capsettle.rules.frames.lookup import decode_names
from capsettle.rules.kinds import TELEMETRY


def with_telemetry_kw(registrations: pl.DataFrame, sites: pl.DataFrame) -> pl.DataFrame:
    """Add `telemetry_kw`, the nominated kW of the sites on telemetry or else null, and `partial_telemetry`.

    A site's `measurement` is its registration's row number.
    """
    if "source" not in sites.columns:
        return registrations
    on_telemetry = (
        sites.filter(~pl.col("missing"), source=TELEMETRY)
        .group_by("measurement")
        .agg(pl.col("partial_telemetry").any(), telemetry_kw=pl.col("nominated_kw").sum())
    )
    numbered = registrations.with_row_index("measurement")
    return numbered.join(on_telemetry, on="measurement", how="left", maintain_order="left").drop(
        "measurement"
    )


def with_telemetry_part(resources: pl.DataFrame, registrations: pl.DataFrame) -> pl.DataFrame:
    """Add `telemetry_part`, of a resource's nominated kW or else null, and `partial_telemetry`."""
    if "telemetry_kw" not in registrations.columns:
        return resources
    key = ["start", "kind", "resource"]
    on_telemetry = (
        registrations.filter(pl.col("telemetry_kw").is_not_null())
        .group_by(key)
        .agg(pl.col("telemetry_kw").filter("obliged").sum(), pl.col("partial_telemetry").any())
    )
    part = fraction(pl.col("telemetry_kw"), pl.col("all_kw")).fill_null(ZERO)
    return resources.join(decode_names(on_telemetry), on=key, how="left").with_columns(
        telemetry_part=pl.when(pl.col("telemetry_kw").is_not_null()).then(part)
    )
