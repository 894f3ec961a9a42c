"""What to simulate, and when each thing happens."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

from capsettle.contracts.findings import Finding, InputError
from capsettle.rules.calendar import EASTERN, HOUR, INTERVAL, floor_to

DELIVERY_YEAR = "2028/2029"
FIRST_DAY, LAST_DAY = date(2028, 6, 1), date(2029, 5, 31)
ZONES = ("BGE", "PSEG", "COMED", "DOM", "PECO", "AEP", "PPL", "PEPCO", "ATSI", "JCPL", "APS", "DPL")
MAXIMUM_HOURS = 168


@dataclass(frozen=True)
class Plan:
    """The size of a simulation. The defaults are the demo's afternoon."""

    seed: int = 2028
    sites: int = 400
    generators: int = 12
    csps: int = 4
    hours: int = 3
    five_minute: bool = False  # otherwise a fifth of the sites report every 15 or 60 minutes

    def __post_init__(self) -> None:
        checks = (
            (self.sites >= 0, "sites cannot be negative"),
            (self.generators >= 0, "generators cannot be negative"),
            (self.sites != 0 or self.generators != 0, "a simulation needs a site or a generator"),
            (self.csps >= 1, "csps must be at least 1"),
            (1 <= self.hours <= MAXIMUM_HOURS, f"hours must be from 1 to {MAXIMUM_HOURS}"),
        )
        if problems := [Finding(code="bad_plan", message=message) for holds, message in checks if not holds]:
            raise InputError(problems)

    @property
    def start(self) -> datetime:
        """When the first reductions are due."""
        return datetime(2028, 7, 18, 14, tzinfo=EASTERN).astimezone(UTC)

    @property
    def end(self) -> datetime:
        return self.start + self.hours * HOUR

    @property
    def metered_from(self) -> datetime:
        return self.start - 2 * HOUR

    @property
    def maximum_generation(self) -> datetime:
        return self._sixths_in(2)

    @property
    def trip(self) -> datetime:
        """A large unit is lost, which is what leaves reserves short."""
        return self.shortage[0] - INTERVAL

    @property
    def shortage(self) -> tuple[datetime, datetime]:
        """The Primary Reserve Shortage, which turns the Non-PAI Event into a PAI."""
        return self._sixths_in(3), self._sixths_in(5)

    @property
    def silence(self) -> datetime:
        """When one meter stops reporting."""
        return self._sixths_in(4)

    def due(self, lead_minutes: int) -> datetime:
        return self.start + timedelta(minutes=30 if lead_minutes == 120 else 0)

    def _sixths_in(self, sixths: int) -> datetime:
        return floor_to(self.start + self.hours * HOUR * sixths / 6, INTERVAL)
