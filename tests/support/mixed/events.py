"""When things happen, and what PJM calls."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from tests.support.reference import assessment
from tests.support.reference.clock import EASTERN

MINUTE, INTERVAL, HOUR = (timedelta(minutes=n) for n in (1, 5, 60))
# Each story is a list of Eastern hours at which an episode begins.
STORIES = (
    ("2028-07-18 14",),
    ("2028-06-20 15", "2028-07-18 14", "2028-11-14 07"),  # the stop-loss over months and seasons
    ("2028-11-05 00",),  # the clocks go back
    ("2029-03-11 00",),  # the clocks go forward
    ("2028-10-31 23",),  # summer ends
    ("2029-01-17 07", "2029-05-02 16"),
    ("2028-05-31 23",),  # a leap Delivery Year ends, and Non-Curtailment Charges begin
    ("2027-05-31 21", "2027-06-01 08"),  # obligation hours end
    ("2025-05-31 20", "2025-06-24 09"),  # the stop-loss changes its price
    ("2025-01-22 05", "2025-02-19 20"),  # the edges of winter's obligation hours
    ("2023-07-29 23",),  # the triggers change
    ("2022-12-23 17",),
    ("2022-05-31 23",),  # PRD is first assessed
)
_AREAS = ("RTO", "RTO", "RTO", "MAD", "MAAC", "EMAAC", "PSEG", "PSEG-NORTH", "BGE", "WEST", "DOM")
_SPLITS = (("MAAC", "DOM"), ("WEST", "MAAC", "DOM"), ("WMAAC", "EMAAC", "SWMAAC", "DOM"), ("BGE", "PEPCO"))


@dataclass(frozen=True)
class Episode:
    start: datetime
    hours: int

    @property
    def end(self):
        return self.start + self.hours * HOUR

    def steps(self, step, before=0):
        return [self.start + n * step for n in range(-before, (self.end - self.start) // step)]

    @property
    def days(self):
        return sorted({hour.astimezone(EASTERN).date() for hour in self.steps(HOUR)})

    def span(self, draw):
        step = draw.choice((1, 5, 5, 15, 30))
        minutes = self.hours * 60
        first = draw.choice((0, draw.randrange(0, minutes, step)))
        last = draw.choice((minutes, draw.randrange(first + step, minutes + 1, step)))
        return {"start": self.start + first * MINUTE, "end": self.start + last * MINUTE}


def episodes(draw):
    story = draw.choice(STORIES)
    starts = (datetime.fromisoformat(hour).replace(tzinfo=EASTERN).astimezone(UTC) for hour in story)
    return [Episode(start, draw.choice((2, 3) if len(story) == 1 else (1, 2))) for start in starts]


def calls(draw, episodes, tables):
    names = sorted({site["registration"] for site in tables["registrations"]})
    actions, dispatches = [], []
    for episode in episodes:
        for _ in range(draw.randint(0, 3)):
            actions += _postings(draw, episode)
        for _ in range(draw.randint(1, 4)):
            dispatches.append(
                {
                    "area": draw.choice(_AREAS),
                    "lead_minutes": draw.choice((None, None, 30, 60, 120)),
                    **episode.span(draw),
                    "registration": draw.choice(names) if draw.random() < 0.15 else None,
                }
            )
    return {"actions": actions, "dispatches": dispatches}


def _postings(draw, episode):
    kinds = (
        assessment.ALONE,
        assessment.WITH_SHORTAGE,
        assessment.FORMERLY,
        [assessment.DECLARED],
        ["Hot Weather Alert"],
    )
    (kind,) = draw.choices(kinds, weights=(3, 4, 2, 3, 1))
    action, span = draw.choice(kind), episode.span(draw)
    areas = draw.choice(_SPLITS) if draw.random() < 0.3 else [draw.choice(_AREAS)]
    rows = [{"action": action, "area": area, **span} for area in areas]
    if kind is assessment.WITH_SHORTAGE:
        zone = draw.choice(("RTO", "RTO", "MAD", "MAD", "MAAC"))
        rows.append({"action": assessment.SHORTAGE, "area": zone, **episode.span(draw)})
    return rows
