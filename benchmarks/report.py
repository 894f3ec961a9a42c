"""A figure, and whether it reaches its target."""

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


def listed(gb_by_service: dict[str, float]) -> str:
    return ", ".join(f"{name} {gb:.2f}" for name, gb in gb_by_service.items())
