"""Stop-loss and data-deadline alerts."""

from capsettle.contracts.messages.metering import CoverageChanged
from capsettle.rules.calendar import DAY, EASTERN_ZONE, eastern_day
from capsettle.runtime.store import snapshots
from capsettle_alerting import alerts
from capsettle_alerting.decisions import limits
from capsettle_alerting.reviews.asking import Moment, Review, any_unresolved


def _year_begins(year: str) -> str:
    return f"make_timestamptz({year}, 6, 1, 0, 0, 0, '{EASTERN_ZONE}')"


_SUBJECT = "year || '/' || year + 1 || ' ' || account"
_IS_ALERTED = f"""(participant, {_SUBJECT}) IN (
    SELECT participant, subject FROM alerts WHERE type = 'stop_loss' AND state <> 'resolved'
)"""
_TO_JUDGE = f"unjudged OR ({_year_begins('year + 1')} <= :now AND {_IS_ALERTED})"
# Billing charges a declared interval before its data has come. Those charges do not count here.
_TAKE_ACCOUNTS = f"""
    WITH taken AS (UPDATE stop_losses SET unjudged = false WHERE {_TO_JUDGE} RETURNING *)
    SELECT year, participant, account, limit_cents, least(used_cents, firm_cents), last_charged
    FROM taken, LATERAL (
        SELECT CAST(coalesce(sum(cents), 0) AS bigint) AS firm_cents, max(start) AS last_charged
        FROM account_costs WHERE (participant, account) = (taken.participant, taken.account)
            AND start >= {_year_begins("year")} AND start < {_year_begins("year + 1")}
    ) AS firm
    WHERE used_cents * 100 >= limit_cents * :percent OR {_IS_ALERTED} ORDER BY year, participant, account
"""
_OLDEST_OWED = 80 * DAY  # a month, and the 45 days after it


def _stop_loss(at: Moment) -> bool:
    percent = min(rules.stop_loss_percent for rules in at.book.all())
    accounts = [limits.Account(*row) for row in at.tx.execute(_TAKE_ACCOUNTS, now=at.now, percent=percent)]
    conditions = [limits.stop_loss(each, at.book.of(each.participant), at.now) for each in accounts]
    return alerts.reconcile(at.tx, "stop_loss", conditions, at.book, at.now)


def _data_deadline(at: Moment) -> bool:
    alerted = [alert.subject for alert in alerts.unresolved(at.tx, "data_deadline")]
    final = set(at.tx.execute("SELECT DISTINCT day FROM events WHERE final").scalars())
    conditions = [
        limits.data_deadline(
            limits.Owed(coverage.day, coverage.deadline, name, meters, hours),
            at.book.of(name),
            at.now,
            final=coverage.day in final,
        )
        for coverage in snapshots.between(
            at.tx, CoverageChanged, min([str(eastern_day(at.now) - _OLDEST_OWED), *alerted])
        )
        for name, meters, hours in coverage.owed.select("participant", "meters", "hours").iter_rows()
        if meters
    ]
    done = "No more data is awaited for that day."
    return alerts.reconcile(at.tx, "data_deadline", conditions, at.book, at.now, otherwise=done)


STOP_LOSS = Review(_stop_loss, f"EXISTS (SELECT FROM stop_losses WHERE {_TO_JUDGE})")
# No deadline is under 45 days after its day, and no warning comes more than 30 days before it.
DATA_DEADLINE = Review(
    _data_deadline,
    f"EXISTS (SELECT FROM events WHERE NOT final AND start < :now - interval '14 days')"
    f" OR {any_unresolved('data_deadline')}",
)
