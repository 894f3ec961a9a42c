"""Half an hour into a dispatch from 14:00 to 16:00, in round numbers, with awkward names.

A MW short costs $150 an interval. Of the seller's three sites one is 1 MW short, one delivers, and one that
nominated 0.5 MW is silent. The rival is 5 MW short, and its generator 400 MW short in a PAI elsewhere.
"""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

from capsettle.rules.calendar import EASTERN, INTERVAL

SELLER, RIVAL = "Kestrel <b>&</b> Sons/North", "Zugzwang Energy"
RESOURCE, REGISTRATION = "K/DR <img src=x onerror=alert(1)>", 'REG "1"?a=b#c'
SHORT, GOOD, SILENT = "../M/1 <script>alert(1)</script>", "M-good", "M-silent"

_YEAR = {"first_day": "2028-06-01", "last_day": "2029-05-31"}
_SITES = (
    (REGISTRATION, RESOURCE, SHORT, 3000),
    (REGISTRATION, RESOURCE, GOOD, 2000),
    ("REG-2", RESOURCE, SILENT, 1500),
    ("ZUGZWANG-REG", "ZUGZWANG-DR", "ZUGZWANG-M1", 9000),
)
LOADS = {SHORT: 2000, GOOD: 1000, "ZUGZWANG-M1": 6000, "ZUGZWANG-GEN": 100_000}
REGISTRY = {
    "parameters": [
        {
            "delivery_year": "2028/2029",
            "area": "RTO",
            "net_cone": 300,
            "clearing_price": 300,
            "charge_rate": 300,
        }
    ],
    "resources": [
        {"resource": RESOURCE, "type": "demand", "area": "BGE"},
        {"resource": "ZUGZWANG-DR", "type": "demand", "area": "BGE"},
        {"resource": "ZUGZWANG-GEN", "type": "generation", "area": "COMED"},
    ],
    "commitments": [
        {"resource": resource, "seller": seller, **_YEAR, "owned_mw": mw, "ucap_mw": mw, "icap_mw": mw}
        for resource, seller, mw in (
            (RESOURCE, SELLER, 3.5),
            ("ZUGZWANG-DR", RIVAL, 8),
            ("ZUGZWANG-GEN", RIVAL, 500),
        )
    ],
    "registrations": [
        {"registration": registration, "resource": resource, "meter": meter, "plc_kw": plc_kw}
        | {"method": "fsl", "loss_factor": 1, "summer_kw": 1000}
        for registration, resource, meter, plc_kw in _SITES
    ],
}


def submit(product, table, rows):
    assert product.operator.request("POST", f"/v1/{table}", json=rows).json()["problems"] == []


@dataclass
class Afternoons:
    """A test that changes an afternoon leaves the next test a new one, a day later."""

    product: object
    day: date = date(2028, 7, 9)
    is_fresh: bool = False

    def at(self, clock):
        return datetime.combine(self.day, time.fromisoformat(clock), EASTERN)

    def next_day(self):
        self.day += timedelta(days=1)
        self.is_fresh = False

    def begin(self):
        self.next_day()
        start, end, pai_end = (self.at(clock).isoformat() for clock in ("14:00", "16:00", "14:20"))
        pai = {"action": "Performance Assessment Interval", "area": "COMED", "start": start, "end": pai_end}
        submit(self.product, "dispatches", [{"area": "BGE", "start": start, "end": end}])
        submit(self.product, "actions", [pai])
        self.read("14:00", "14:30", LOADS)
        self.is_fresh = True

    def read(self, start, end, loads):
        """Send five-minute readings, then move the clock to their end."""
        starts = [self.at(start) + n * INTERVAL for n in range((self.at(end) - self.at(start)) // INTERVAL)]
        rows = [
            {"meter": meter, "start": each.isoformat(), "minutes": 5, "kw": kw}
            for meter, kw in loads.items()
            for each in starts
        ]
        submit(self.product, "readings", rows)
        self.product.operator.set_clock(self.at(end))
        assert [status.blocked for status in self.product.caught_up() if status.blocked] == []
