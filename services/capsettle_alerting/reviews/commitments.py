"""Alerts for commitments that are short."""

from capsettle.contracts.messages.results import ShortagesCharged
from capsettle.rules.calendar import eastern_day
from capsettle.runtime.store import snapshots
from capsettle_alerting import alerts
from capsettle_alerting.decisions.commitments import Shortage, commitment
from capsettle_alerting.reviews.asking import Moment, Review


def _review(at: Moment) -> bool:
    conditions = [
        commitment(Shortage(**row), eastern_day(at.now))
        for year in snapshots.between(at.tx, ShortagesCharged)
        for row in year.shortages.to_dicts()
    ]
    cured = "The commitment is no longer short from that day."
    return alerts.reconcile(at.tx, "commitment", conditions, at.book, at.now, otherwise=cured)


REVIEW = Review(_review, f"EXISTS (SELECT FROM snapshots WHERE type = '{ShortagesCharged.type_name()}')")
