"""The events that are measured."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import polars as pl

from capsettle.simulation import Plan, simulate

USUAL_SITES, USUAL_GENERATORS = 25_000, 1_500
CSPS = 60


@dataclass(frozen=True)
class Event:
    plan: Plan
    folder: Path

    def bursts(self) -> dict[datetime, pl.DataFrame]:
        """Each interval's readings, as text: what the meters would send at its end."""
        rows = (
            pl.scan_csv(self.folder / "readings.csv", infer_schema=False)
            .filter(pl.col("version") == "1")
            .select("meter", "start", "minutes", "kw", "comparison_kw")
            .collect()
        )
        parts = {datetime.fromisoformat(start): part for (start,), part in rows.group_by("start")}
        return {start: parts[start] for start in sorted(parts) if self.plan.start <= start < self.plan.end}

    def other_tables(self) -> dict[str, bytes]:
        """Every interval is a PAI that calls on everyone, so that one hour can be compared with another."""
        paths = (path for path in sorted(self.folder.glob("*.csv")) if path.stem != "readings")
        span = f"RTO,{self.plan.start.isoformat()},{self.plan.end.isoformat()}\n"
        return {path.stem: path.read_bytes() for path in paths} | {
            "actions": f"action,area,start,end\nPerformance Assessment Interval,{span}".encode(),
            "dispatches": f"area,start,end\n{span}".encode(),
            "prices": pl.read_csv(self.folder / "prices.csv").with_columns(lmp=3700).write_csv().encode(),
        }


def simulate_event(folder: Path, *, hours: int, times_usual: float = 1) -> Event:
    """The case is written only if the folder does not have it yet."""
    sites, generators = round(USUAL_SITES * times_usual), round(USUAL_GENERATORS * times_usual)
    plan = Plan(sites=sites, generators=generators, csps=CSPS, hours=hours, five_minute=True)
    case = folder / f"case-{sites}-{hours}"
    if not case.exists():
        simulate(case, plan)
    return Event(plan, case)
