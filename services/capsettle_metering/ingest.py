"""Ingesting a submission of readings: whose they are, which version each is, and what the receipt says."""

import polars as pl

from capsettle.contracts.access import OPERATOR_SENDER
from capsettle.contracts.findings import Finding
from capsettle.contracts.ownership import authorised, meter_owners, newest, owned
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.shards import meter_shards
from capsettle.contracts.tables import READINGS, REGISTRATIONS
from capsettle.formats.reading import Parsed
from capsettle.rules.calendar import day_of, in_force
from capsettle.rules.frames.grid import has_sources
from capsettle.rules.kinds import UTILITY
from capsettle.rules.measure.loads import IS_TELEMETRY, LOWER_VERSION, READING_KEY, WHY_NOT_COUNTED
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.uploads import record_parsing
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import facts, snapshots
from capsettle.runtime.submissions import Submission, apply_once, save_rejections
from capsettle.runtime.transaction import Transaction
from capsettle.validation.readings import quality_findings
from capsettle_metering import baselines, changes, forwarding, overlaps, store
from capsettle_metering.store import SLOT, STORED_READINGS

# A transaction locks each partition that it touches, and PostgreSQL's default lock table holds about 6,400.
_MAX_DAYS = 800
_MAX_METERS_NAMED = 50  # in a receipt's findings of one code
_NOT_YOUR_METER = "the meter is not yours at that time"


def ingest_readings(runtime: Runtime, tx: Transaction, submission: Submission, parsed: Parsed) -> Receipt:
    """Store the readings and publish those that an event needs, once for each submission."""

    def ingest(number: int, receipt: Receipt) -> None:
        record_parsing(tx, number, parsed, receipt)
        # A declaration or registration that arrives meanwhile waits for the commit, then forwards these rows.
        facts.lock(tx, shared=True)
        reference, sender = runtime.facts.reference(tx), submission.sender
        owners = reference.derived(meter_owners)
        given = parsed.tables[READINGS.name].with_columns(
            source=pl.col("source").fill_null(pl.lit(sender.source, pl.String)),
            sender=pl.lit(sender.sender),
            submission=pl.lit(number, pl.Int64),
        )
        if sender.participant:
            given = _reject_other_owners_meters(tx, number, given, owners, receipt)
        if given.is_empty():
            return

        _prepare_partitions(tx, given)
        classified, stored = _classify_and_insert(tx, given, owners, sender.sender)
        inserted = classified.filter("needs_insert")
        forwarding.forward(tx, reference, inserted)
        baselines.on_readings(tx, reference, inserted)

        _add_changes(inserted, stored, owners, receipt)
        other_kinds = overlaps.record_kinds(tx, given)
        if other_kinds.outranked:
            replacing = overlaps.replacing_lower_sources(tx, authorised(inserted, owners), other_kinds)
            predicate = "count in place of its readings from a lower source"
            receipt.findings[:0] = _findings_by_meter(replacing, "replaces_readings", predicate)
        overlapping = overlaps.load_overlapping(tx, given, other_kinds.rivals, owners)
        if sender.participant and not overlapping.is_empty():
            overlapping = overlapping.filter(pl.col("meter").is_in(owned(given, owners)["meter"].implode()))
        _add_outcomes(overlaps.with_reasons(classified, overlapping), receipt)
        if not overlapping.is_empty():
            visible = READINGS.visible_rows(overlapping, reference.case, sender.participant)
            receipt.findings += overlaps.disagreements(tx, visible)
        if not sender.participant:
            unregistered = given.join(reference.derived(meter_shards), on="meter", how="anti")
            receipt.findings += _unknown_meter_findings(unregistered)
        own_sites = REGISTRATIONS.visible_rows(
            reference.case.registrations, reference.case, sender.participant
        )
        receipt.findings += quality_findings(given, own_sites)
        receipt.findings += _closed_day_findings(tx, inserted)

    return apply_once(tx, submission, ingest)


def _reject_other_owners_meters(
    tx: Transaction, number: int, given: pl.DataFrame, owners: pl.DataFrame, receipt: Receipt
) -> pl.DataFrame:
    """The rows to store. Those of a meter that is another participant's that day are rejected."""
    own = owned(given, owners)
    if own.height == given.height:
        return given
    not_own = given.join(own, on=SLOT, how="anti")
    with_owner = not_own.select(SLOT).join(owners, on="meter").filter(in_force(day_of(pl.col("start"))))
    rejected = not_own.join(with_owner, on=SLOT, how="semi")
    # A meter that has no owner that day may be about to become the sender's, so its readings are stored.
    unowned = not_own.join(with_owner, on=SLOT, how="anti")
    receipt.findings += _unknown_meter_findings(unowned)
    receipt.rejected += rejected.height
    save_rejections(tx, number, receipt, READINGS, rejected.with_columns(reason=pl.lit(_NOT_YOUR_METER)))
    receipt.problems += _findings_by_meter(rejected, "not_your_meter", f"are refused: {_NOT_YOUR_METER}")
    return pl.concat([own, unowned])


def _prepare_partitions(tx: Transaction, given: pl.DataFrame) -> None:
    days = given.select(day_of(pl.col("start").unique()).unique())["start"].to_list()
    if len(days) > _MAX_DAYS:
        raise RefusedError(
            413, f"a submission may cover {_MAX_DAYS} days, not {len(days):,}; send it in parts"
        )
    store.create_missing_partitions(tx, days)


def _classify_and_insert(
    tx: Transaction, given: pl.DataFrame, owners: pl.DataFrame, sender: str
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The given rows as `classify` returns them, and the versions that were stored before them.

    Nearly every reading is new, so insert first, and load stored versions only on a unique violation.
    """
    as_new = classify(given, STORED_READINGS.to_frame(), owners, sender)
    if store.try_insert_readings(tx, as_new):
        return as_new, STORED_READINGS.to_frame()
    stored = store.load_versions(tx, given)
    classified = classify(given, stored, owners, sender)
    store.insert_readings(tx, classified.filter("needs_insert"))
    return classified, stored


# Versions

_VALUES = ("kw", "comparison_kw", "estimated")
_VERSION = pl.col("version")
# The outcomes, as `Receipt` names its counts.
_ACCEPTED, _CORRECTED, _DUPLICATE = pl.lit("accepted"), pl.lit("corrected"), pl.lit("duplicate")
# A given row is compared with two stored ones. These are the prefixes of their columns.
_LATEST, _SAME_VERSION = "latest", "same_version"


def classify(given: pl.DataFrame, stored: pl.DataFrame, owners: pl.DataFrame, sender: str) -> pl.DataFrame:
    """`STORED_READINGS`, with each row's `outcome`, and whether it `needs_insert` or `reuses_version`.

    Its `reason` is `LOWER_VERSION` if a higher one is stored or given, and otherwise null.
    A row without a version gets the one after the latest stored, and inherits the loads that it leaves blank.
    So only a blank with the sender's own version withdraws a value.
    """
    if stored.is_empty() and given["version"].null_count() == given.height:
        return _as_first_versions(given)
    # What a stranger sent before the meter was registered must not affect anyone else's receipt.
    relevant = pl.concat([stored.filter(sender=sender), authorised(stored, owners)])
    oldest_first = relevant.with_columns(IS_TELEMETRY).sort("version", "submission")
    ranks = newest(relevant).select(*SLOT, IS_TELEMETRY, ranks_as="source")
    version_key = [*READING_KEY, "version"]
    is_given_twice = pl.len().over(READING_KEY) > 1
    rows = (
        given.with_columns(IS_TELEMETRY)
        .with_columns(version=pl.when(is_given_twice).then(_VERSION.fill_null(1)).otherwise(_VERSION))
        .join(_newest_by(oldest_first, READING_KEY, _LATEST), on=READING_KEY, how="left")
        .join(_newest_by(oldest_first, version_key, _SAME_VERSION), on=version_key, how="left")
        .join(ranks, on=READING_KEY, how="left")
        .join(stored.group_by(SLOT).agg(last_ordinal=pl.col("ordinal").max()), on=SLOT, how="left")
        .with_columns(
            pl.when(_VERSION.is_null())
            .then(pl.coalesce(name, f"{_LATEST}_{name}"))
            .otherwise(name)
            .alias(name)
            for name in ("kw", "comparison_kw")
        )
    )
    latest_version = pl.col(f"{_LATEST}_version")
    is_redundant = (
        pl.when(_VERSION.is_null())
        .then(_is_redundant_with(_LATEST, sender))
        .otherwise(_is_redundant_with(_SAME_VERSION, sender))
    )
    replaces_latest = latest_version.is_not_null() & (latest_version <= _VERSION).fill_null(True)
    # Marking a stored reading as the utility's changes its rank, even with the same values.
    raises_rank = (
        latest_version.is_not_null()
        & pl.col("source").eq_missing(UTILITY)
        & pl.col("ranks_as").ne_missing(UTILITY)
    )
    outcome = (
        pl.when(raises_rank)
        .then(_CORRECTED)
        .when(_has_values_of(_SAME_VERSION) | (replaces_latest & _has_values_of(_LATEST)))
        .then(_DUPLICATE)
        .when(replaces_latest)
        .then(_CORRECTED)
        .otherwise(_ACCEPTED)
    )
    highest_version = pl.max_horizontal(latest_version, _VERSION.max().over(READING_KEY))
    file_row = ["row"] if "row" in given.columns else []
    ordinal = pl.col("last_ordinal").fill_null(0) + pl.col("needs_insert").cum_sum().over(SLOT)
    return (
        rows.with_columns(
            outcome=outcome,
            needs_insert=~is_redundant | raises_rank,
            reuses_version=pl.col(f"{_SAME_VERSION}_sender").is_not_null() & ~_has_values_of(_SAME_VERSION),
            version=_VERSION.fill_null(latest_version.fill_null(0) + 1),
        )
        .with_columns(ordinal=ordinal, reason=pl.when(highest_version > _VERSION).then(pl.lit(LOWER_VERSION)))
        .select(*STORED_READINGS, "outcome", "needs_insert", "reuses_version", "reason", *file_row)
    )


def _as_first_versions(given: pl.DataFrame) -> pl.DataFrame:
    one = pl.lit(1, pl.Int64)
    may_share_slot = has_sources(given) and given["source"].n_unique() > 1
    ordinal = pl.int_range(1, pl.len() + 1).over(SLOT) if may_share_slot else one
    return given.with_columns(
        version=one,
        ordinal=ordinal,
        outcome=_ACCEPTED,
        needs_insert=True,
        reuses_version=False,
        reason=pl.lit(None, pl.String),
    )


def _newest_by(oldest_first: pl.DataFrame, key: list[str], prefix: str) -> pl.DataFrame:
    """The newest row under each key, with a prefix on the columns to compare."""
    compared = pl.col(*_VALUES, "sender", "version").name.prefix(f"{prefix}_")
    return oldest_first.unique(key, keep="last").select(*key, compared)


def _has_values_of(prefix: str) -> pl.Expr:
    return pl.all_horizontal(pl.col(name).eq_missing(pl.col(f"{prefix}_{name}")) for name in _VALUES)


def _is_redundant_with(prefix: str, sender: str) -> pl.Expr:
    """A row that equals a joint owner's is still stored, since that one stops counting if its owner goes."""
    from_sender_or_operator = pl.col(f"{prefix}_sender").is_in([sender, OPERATOR_SENDER]).fill_null(False)
    return _has_values_of(prefix) & from_sender_or_operator


# The receipt


def _add_changes(
    inserted: pl.DataFrame, stored: pl.DataFrame, owners: pl.DataFrame, receipt: Receipt
) -> None:
    if inserted.is_empty():
        return
    changes.record_span(receipt, inserted)
    if inserted["ordinal"].max() == 1:  # no reading has another version, so there is nothing to compare
        receipt.total_changes += inserted.select(changes.HAS_LOAD.sum()).item()
        return
    effect = changes.Effect(inserted, stored, owners)
    changes.add_changes(receipt, effect.differences)
    predicate = "go back to values that had since been corrected; is the file out of date?"
    receipt.findings += _findings_by_meter(effect.reverted(), "reverts_correction", predicate)


def _add_outcomes(classified: pl.DataFrame, receipt: Receipt) -> None:
    for outcome, count in classified["outcome"].value_counts().iter_rows():
        setattr(receipt, outcome, getattr(receipt, outcome) + count)
    receipt.not_counted = classified["reason"].count()
    if receipt.not_counted:
        for reason, why in WHY_NOT_COUNTED.items():
            rows = classified.filter(reason=reason)
            receipt.findings += _findings_by_meter(rows, reason, f"are stored but do not count: {why}")
    if classified["reuses_version"].any():
        reused, is_lower = classified.filter("reuses_version"), pl.col("reason").eq_missing(LOWER_VERSION)
        for rows, effect in (
            (reused.filter(~is_lower), "and replace it; a correction should have a higher version"),
            (reused.filter(is_lower), "but neither value counts, since there is a higher version"),
        ):
            predicate = f"repeat a stored version with another value, {effect}"
            receipt.findings += _findings_by_meter(rows, "version_reused", predicate)


def _closed_day_findings(tx: Transaction, inserted: pl.DataFrame) -> list[Finding]:
    days = set(inserted.select(day_of(pl.col("start").unique()))["start"])
    declared = snapshots.declared_days(tx, min(days), max(days)) if days else []
    return [
        Finding(
            code="closed_day",
            subject=str(each.day),
            message=f"{each.day} is closed, so these readings can change results that were final",
        )
        for each in declared
        if each.final and each.day in days and not each.events.is_empty()
    ]


def _unknown_meter_findings(rows: pl.DataFrame) -> list[Finding]:
    return _findings_by_meter(
        rows, "unknown_meter", "are held, and count once a registration names the meter"
    )


def _findings_by_meter(rows: pl.DataFrame, code: str, predicate: str) -> list[Finding]:
    """`predicate` completes the sentence "the readings of this meter ..."."""
    if rows.is_empty():
        return []
    first_row = pl.col("row").min() if "row" in rows.columns else pl.lit(None).alias("row")
    meters = rows.group_by("meter").agg(pl.len(), first_row).sort("row", "meter")
    findings = [
        Finding(code=code, subject=meter, row=row, message=f"the readings of {meter} ({count:,}) {predicate}")
        for meter, count, row in meters.head(_MAX_METERS_NAMED).iter_rows()
    ]
    if (more := meters.height - _MAX_METERS_NAMED) > 0:
        findings.append(Finding(code=code, message=f"the readings of {more:,} more meters {predicate}"))
    return findings
