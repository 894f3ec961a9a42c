"""What a submission did to the readings, and undoing it. Both are worked out from the stored versions."""

from dataclasses import replace

import polars as pl

from capsettle.contracts.access import Principal
from capsettle.contracts.messages.metering import SOURCE_CLEARED
from capsettle.contracts.ownership import authorised, meter_owners, newest
from capsettle.contracts.receipts import ChangeKind, Receipt
from capsettle.contracts.tables import READINGS
from capsettle.rules.kinds import TELEMETRY, UTILITY
from capsettle.rules.measure.loads import IS_TELEMETRY, READING_KEY
from capsettle.runtime.changes import CHANGE_KIND, NEW, OLD, add_differences, describe_differences
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.history import nothing_to_undo, undo_conflict
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import receipts
from capsettle.runtime.store.receipts import StoredSubmission
from capsettle.runtime.transaction import Transaction
from capsettle.validation.reporting import plain_time
from capsettle_metering import baselines, forwarding, overlaps, store
from capsettle_metering.store import SLOT, STORED_READINGS

HAS_LOAD = pl.col("kw").is_not_null() | pl.col("comparison_kw").is_not_null()
_LOADS = ("kw", "comparison_kw")
_VALUES = (*_LOADS, "estimated", "source")
# A new version number is no change by itself, so a listing leaves it out.
_LISTED = replace(
    READINGS,
    row_key=("source",),
    columns=tuple(column for column in READINGS.columns if column.name in (*SLOT, *_VALUES)),
)


class Effect:
    """What the `own` rows of one submission did, given all the stored `versions` of their readings."""

    def __init__(self, own: pl.DataFrame, versions: pl.DataFrame, owners: pl.DataFrame) -> None:
        ordinal, key = pl.col("ordinal"), [*SLOT, IS_TELEMETRY]
        own = own.select(*STORED_READINGS)
        sender = own["sender"][0]
        # Held readings never meet those that count: a stranger neither sees those nor disturbs them.
        beside = authorised(versions, owners).join(authorised(own, owners), on=SLOT, how="semi")
        relevant = pl.concat([versions.filter(sender=sender), beside.filter(pl.col("sender") != sender)])
        spans = own.group_by(key).agg(first=ordinal.min(), last=ordinal.max())
        rows = relevant.with_columns(IS_TELEMETRY).join(spans, on=READING_KEY)
        self.earlier = rows.filter(ordinal < pl.col("first")).select(*STORED_READINGS)
        self.later = rows.filter(ordinal > pl.col("last")).select(*STORED_READINGS)
        self.before, self.after = newest(self.earlier), newest(pl.concat([self.earlier, own]))
        self.differences = _compare(self.before, self.after)

    def reverted(self) -> pl.DataFrame:
        """The changed readings that went back to the loads of an earlier version."""
        is_changed = pl.any_horizontal(OLD.struct[name].ne_missing(NEW.struct[name]) for name in _LOADS)
        changed = self.differences.filter(is_changed, NEW.is_not_null()).select(NEW.struct.unnest())
        return changed.with_columns(IS_TELEMETRY).join(
            self.earlier.with_columns(IS_TELEMETRY), on=[*READING_KEY, *_LOADS], how="semi", nulls_equal=True
        )


def _compare(before: pl.DataFrame, after: pl.DataFrame) -> pl.DataFrame:
    """Differences, as `runtime.changes` has them. A withdrawn reading is no row."""
    old, new = (
        rows.filter(HAS_LOAD).select(*SLOT, IS_TELEMETRY, pl.struct(_LISTED.schema.names()).alias(side))
        for rows, side in ((before, "old"), (after, "new"))
    )
    paired = old.join(new, on=READING_KEY, how="full", coalesce=True)
    return paired.filter(OLD.ne_missing(NEW)).select(CHANGE_KIND.alias("change"), OLD, NEW)


def add_changes(receipt: Receipt, differences: pl.DataFrame) -> None:
    """Added readings are only counted, so that a burst's receipt stays small. `/v1/changes` lists them."""
    others = differences.filter(pl.col("change") != ChangeKind.ADDED)
    receipt.total_changes += differences.height - others.height
    if not others.is_empty():
        add_differences(receipt, _LISTED, others)


def record_span(receipt: Receipt, inserted: pl.DataFrame) -> None:
    """No index finds a submission's readings, so its receipt says in which hours to look."""
    span = inserted.select(pl.col("start").min(), last=pl.col("start").max())
    receipt.first_start, receipt.last_start = span.row(0)


class ReadingChangeLog:
    """The `ChangeLog` of readings."""

    def list_changes(
        self, runtime: Runtime, tx: Transaction, caller: Principal, original: StoredSubmission
    ) -> pl.DataFrame:
        own = _load_own_rows(tx, original)
        if own.is_empty():
            return describe_differences(_LISTED, _compare(own, own))
        owners = runtime.facts.reference(tx).derived(meter_owners)
        return describe_differences(_LISTED, Effect(own, store.load_versions(tx, own), owners).differences)

    def undo(
        self,
        runtime: Runtime,
        tx: Transaction,
        caller: Principal,
        original: StoredSubmission,
        number: int,
        receipt: Receipt,
    ) -> None:
        reference, own = runtime.facts.reference(tx), _load_own_rows(tx, original)
        owners, versions = reference.derived(meter_owners), store.load_versions(tx, own)
        if own.is_empty() or (effect := Effect(own, versions, owners)).differences.is_empty():
            raise nothing_to_undo(original.receipt)
        changed = effect.differences.select(pl.coalesce(NEW, OLD).struct.unnest()).select(*SLOT, IS_TELEMETRY)
        later = effect.later.with_columns(IS_TELEMETRY).join(changed, on=READING_KEY, how="semi")
        _refuse_if_touched(tx, caller, later)

        rows = _restoring_rows(effect, changed, versions, own["sender"][0], number)
        store.insert_readings(tx, rows)
        overlaps.record_kinds(tx, rows)
        forwarding.forward(tx, reference, rows)
        baselines.on_readings(tx, reference, rows)

        differences = Effect(rows, versions, owners).differences
        receipt.accepted = differences.filter(change=ChangeKind.ADDED).height
        receipt.corrected = differences.filter(change=ChangeKind.CHANGED).height
        add_changes(receipt, differences)
        record_span(receipt, rows)


def _load_own_rows(tx: Transaction, original: StoredSubmission) -> pl.DataFrame:
    receipt = original.receipt
    if receipt.first_start is None or receipt.last_start is None:
        # A receipt from an earlier release has no span, so every partition must be searched.
        has_rows = receipt.accepted or receipt.corrected
        return store.load_submission(tx, original.number) if has_rows else STORED_READINGS.to_frame()
    rows = store.load_submission(tx, original.number, (receipt.first_start, receipt.last_start))
    if rows["start"].min() != receipt.first_start:
        raise RefusedError(409, f"readings of {receipt.submission} have been deleted after their retention")
    return rows


def _refuse_if_touched(tx: Transaction, caller: Principal, later: pl.DataFrame) -> None:
    """A later submission that has been undone is no obstacle, and neither is its undo."""
    newest_first = receipts.with_numbers(tx, later["submission"].unique().to_list())[::-1]
    later_ids = {each.receipt.submission for each in newest_first}
    undone, standing = set[str](), {}
    for number, _, receipt in newest_first:
        if receipt.submission in undone:
            undone.remove(receipt.submission)  # senders choose their own ids, so another may have this one
        elif receipt.undoes is not None and receipt.undoes in later_ids:
            undone.add(receipt.undoes)
        else:
            may_name = caller.participant is None or receipt.sender == caller.participant
            standing[number] = receipt.submission if may_name else "another sender"
    conflicts = later.filter(pl.col("submission").is_in(list(standing))).sort("submission", *SLOT)
    if conflicts.is_empty():
        return
    raise undo_conflict(
        conflicts,
        lambda row: (
            f"{standing[row['submission']]} changed meter {row['meter']}, start {plain_time(row['start'])}, "
            f"minutes {row['minutes']}"
        ),
    )


def _restoring_rows(
    effect: Effect, changed: pl.DataFrame, versions: pl.DataFrame, sender: str, number: int
) -> pl.DataFrame:
    """`STORED_READINGS` with the earlier values of the `changed` readings, or blanks where there were none.

    They have the original's `sender`, and so count exactly when its rows do. They repeat the highest version,
    where the later submission wins, so that the sender's next version still counts.
    """
    highest = (
        pl.concat([effect.after, effect.later])
        .group_by(*SLOT, IS_TELEMETRY)
        .agg(pl.col("version").max(), is_utility=(pl.col("source") == UTILITY).any())
    )
    last_ordinals = versions.group_by(SLOT).agg(pl.col("ordinal").max())
    source = (
        pl.when("is_telemetry")
        .then(pl.lit(TELEMETRY))
        .when(pl.col("is_utility") & pl.col("source").is_null())
        .then(pl.lit(SOURCE_CLEARED))
        .otherwise("source")
    )
    return (
        changed.join(effect.before.select(*SLOT, IS_TELEMETRY, *_VALUES), on=READING_KEY, how="left")
        .join(highest, on=READING_KEY)
        .join(last_ordinals, on=SLOT)
        .with_columns(
            pl.col("estimated").fill_null(False),
            source=source,
            ordinal=pl.col("ordinal") + pl.int_range(1, pl.len() + 1).over(SLOT),
            sender=pl.lit(sender),
            submission=pl.lit(number, pl.Int64),
        )
        .select(*STORED_READINGS)
    )
