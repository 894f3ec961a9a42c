"""When the feed last answered, when to ask again, and whether anyone should worry."""

from prometheus_client import Counter, Gauge

from capsettle.runtime.service import Runtime
from capsettle.runtime.transaction import Transaction
from capsettle_emergency.postings.settings import postings_settings

LONGEST_WAIT_S = 300
_PROBLEMS_SHOWN = 5
_POLLS = Counter("capsettle_postings_polls", "Requests for PJM's postings.", ["outcome"])
_SILENCE = Gauge("capsettle_postings_silence_seconds", "Time since PJM's postings feed last answered.")
_DUE = "due_at = now() + :wait_s * interval '1 second'"


def prepare(_: Runtime, tx: Transaction) -> None:
    """A start asks at once: the setting that made the feed fail may have been put right."""
    if postings_settings().postings_url:
        tx.execute(
            "INSERT INTO postings_feed DEFAULT VALUES ON CONFLICT (only_row) DO UPDATE SET due_at = now()"
        )


def claim_turn(tx: Transaction) -> bool:
    """Should this worker die while asking, another takes over once the time limit has passed."""
    settings = postings_settings()
    wait_s = settings.postings_timeout_s + settings.postings_every_s
    return bool(tx.execute(f"UPDATE postings_feed SET {_DUE} WHERE due_at <= now()", wait_s=wait_s).rowcount)


def answered(tx: Transaction, problems: list[str]) -> None:
    tx.execute(
        f"""UPDATE postings_feed
        SET {_DUE}, answered_at = now(), failures = 0, error = NULL, problems = :problems""",
        wait_s=postings_settings().postings_every_s,
        problems=problems[:_PROBLEMS_SHOWN],
    )
    tx.after_commit.append(_POLLS.labels("answered").inc)


def failed(tx: Transaction, reason: str, asked_wait_s: float) -> None:
    sql = "UPDATE postings_feed SET failures = failures + 1, error = :reason RETURNING failures"
    failures = tx.execute(sql, reason=reason).scalar_one()
    wait_s = back_off_s(postings_settings().postings_every_s, failures, asked_wait_s)
    tx.execute(f"UPDATE postings_feed SET {_DUE}", wait_s=wait_s)
    tx.after_commit.append(_POLLS.labels("failed").inc)


def back_off_s(every_s: float, failures: int, asked_wait_s: float = 0) -> float:
    """Doubled for each further failure, or what the server asked for; an emergency cannot wait longer."""
    return max(every_s, min(max(every_s * (1 << min(failures - 1, 20)), asked_wait_s), LONGEST_WAIT_S))


def problems(_: Runtime, tx: Transaction) -> list[str]:
    settings = postings_settings()
    if settings.postings_url is None:
        return []
    sql = """SELECT extract(epoch FROM now() - coalesce(answered_at, began_at)), error, problems
        FROM postings_feed"""
    silence_s, error, unused = tx.execute(sql).one()
    _SILENCE.set(float(silence_s))
    if silence_s <= settings.postings_quiet_s or (
        error is None and silence_s <= 2 * settings.postings_every_s
    ):
        return list(unused)
    return [f"PJM's postings feed has gone quiet: {error or 'it has not answered'}", *unused]
