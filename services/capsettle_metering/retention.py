"""Lets old readings go, a day at a time. Event days stay, and so does the history behind their baselines."""

from datetime import date

from pydantic import Field

from capsettle.contracts.access import system
from capsettle.rules.calendar import DAY, eastern_day
from capsettle.rules.measure.baseline import HISTORY_DAYS
from capsettle.runtime.service import Runtime
from capsettle.runtime.settings import Environment
from capsettle.runtime.store import facts
from capsettle.runtime.transaction import Transaction
from capsettle_metering import partitions
from capsettle_metering.baselines import asking


class RetentionSettings(Environment):
    readings_retention_days: int | None = Field(
        None,
        ge=HISTORY_DAYS,
        description="Older readings are deleted, except those of event days. By default all are kept.",
    )


def check_settings(*_: object) -> None:
    RetentionSettings.load()


class Retention:
    def __init__(self) -> None:
        self._applied_on: date | None = None

    def __call__(self, runtime: Runtime) -> None:
        if (kept_days := RetentionSettings.load().readings_retention_days) is None:
            return
        with runtime.database.transaction() as tx:
            today = eastern_day(runtime.now(tx))
            held = [] if today == self._applied_on else partitions.days_held(tx)
        for day in held:
            if day < today - kept_days * DAY:
                with runtime.database.transaction() as tx:
                    _let_go(runtime, tx, day)
        self._applied_on = today


def _let_go(runtime: Runtime, tx: Transaction, day: date) -> None:
    facts.lock(tx)
    event_days = {eastern_day(hour) for hour in tx.execute("SELECT hour FROM event_hours").scalars()}
    if day in event_days or day not in partitions.days_held(tx):
        return
    meters = runtime.facts.reference(tx).derived(asking)["meter"].to_list()
    table = partitions.name_of(day)
    if meters and any(day < event_day <= day + HISTORY_DAYS * DAY for event_day in event_days):
        if not tx.execute(f"DELETE FROM {table} WHERE meter <> ALL(:meters)", meters=meters).rowcount:
            return
    else:
        tx.execute(f"DROP TABLE {table}")
    tx.audit(system("retention"), "delete_readings", str(day))
