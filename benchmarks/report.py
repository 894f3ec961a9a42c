"""A figure, and whether it reaches its target."""

import statistics
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    name: str
    measured: str
    target: str = ""
    reached: bool | None = None

    def __str__(self) -> str:
        verdict = {True: "reached", False: "MISSED", None: ""}[self.reached]
        return f"{self.name}: {self.measured}" + (f"  [{self.target}: {verdict}]" if self.target else "")


def format_timings(seconds: list[float]) -> str:
    return f"median {statistics.median(seconds):.2f} s, worst of {len(seconds)} {max(seconds):.2f} s"


def format_memory(gb_by_service: dict[str, float]) -> str:
    return ", ".join(f"{name} {gb:.2f}" for name, gb in gb_by_service.items())
