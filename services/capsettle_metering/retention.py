"""Deletes old readings, a day at a time. Event days stay, and so does the history behind their baselines."""

from datetime import date

from pydantic import Field

from capsettle.contracts.access import system
from capsettle.rules.calendar import DAY, eastern_day
from capsettle.rules.measure.baseline import HISTORY_DAYS
from capsettle.runtime.service import Runtime
from capsettle.runtime.settings import Environment
from capsettle.runtime.store import facts
from capsettle.runtime.transaction import Transaction
from capsettle_metering import store
from capsettle_metering.baselines import baseline_meters


class RetentionSettings(Environment):
    readings_retention_days: int | None = Field(
        None,
        ge=HISTORY_DAYS,
        description="Older readings are deleted, except those of event days. By default all are kept.",
    )


def check_settings(*_: object) -> None:
    """Fail at the start, and not in the background, if the setting is wrong."""
    RetentionSettings.load()


class Retention:
    """A ticker that deletes the expired days once a day."""

    def __init__(self) -> None:
        self._applied_on: date | None = None

    def __call__(self, runtime: Runtime) -> None:
        if (retention_days := RetentionSettings.load().readings_retention_days) is None:
            return
        with runtime.database.transaction() as tx:
            today = eastern_day(runtime.now(tx))
            if today == self._applied_on:
                return
            expired = [day for day in store.partition_days(tx) if day < today - retention_days * DAY]
        for day in expired:
            with runtime.database.transaction() as tx:
                _delete_day(runtime, tx, day)
        self._applied_on = today


def _delete_day(runtime: Runtime, tx: Transaction, day: date) -> None:
    facts.lock(tx)
    event_days = {eastern_day(hour) for hour in store.all_event_hours(tx)}
    # Another worker may have dropped the partition while this one waited for the lock.
    if day in event_days or day not in store.partition_days(tx):
        return
    meters = runtime.facts.reference(tx).derived(baseline_meters)["meter"].to_list()
    is_baseline_history = any(day < event_day <= day + HISTORY_DAYS * DAY for event_day in event_days)
    if meters and is_baseline_history:
        if store.delete_readings_except(tx, day, meters) == 0:
            return
    else:
        store.drop_partition(tx, day)
    tx.audit(system("retention"), "delete_readings", str(day))
