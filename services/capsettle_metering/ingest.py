"""Ingesting a submission of readings: whose they are, which version each is, and what the receipt says."""

import polars as pl

from capsettle.contracts.access import OPERATOR_SENDER
from capsettle.contracts.findings import Finding
from capsettle.contracts.ownership import authorised, meter_owners, owned
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.shards import meter_shards
from capsettle.contracts.tables import READINGS, REGISTRATIONS
from capsettle.formats.reading import Parsed
from capsettle.rules.calendar import day_of, in_force
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.uploads import record_parsing
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import facts
from capsettle.runtime.submissions import Submission, apply_once
from capsettle.runtime.transaction import Transaction
from capsettle.validation.readings import quality_findings
from capsettle_metering import baselines, forwarding, store
from capsettle_metering.store import READING_KEY, STORED_READINGS

# A transaction locks each partition that it touches, and PostgreSQL's default lock table holds about 6,400.
_MAX_DAYS = 800
_MAX_METERS_NAMED = 50  # in a receipt's findings of one code


def ingest_readings(runtime: Runtime, tx: Transaction, submission: Submission, parsed: Parsed) -> Receipt:
    """Store the readings and publish those that an event needs, once for each submission."""

    def ingest(number: int, receipt: Receipt) -> None:
        record_parsing(tx, number, parsed, receipt)
        # A declaration or registration that arrives meanwhile waits for the commit, then forwards these rows.
        facts.lock(tx, shared=True)
        reference, sender = runtime.facts.reference(tx), submission.sender
        owners = reference.derived(meter_owners)
        given = parsed.tables[READINGS.name].with_columns(
            sender=pl.lit(sender.sender), submission=pl.lit(number, pl.Int64)
        )
        if sender.participant:
            given = _reject_other_owners_meters(given, owners, receipt)
        if given.is_empty():
            return

        _prepare_partitions(tx, given)
        classified = _classify_and_insert(tx, given, owners, sender.sender)
        inserted = classified.filter("needs_insert")
        forwarding.forward(tx, reference, inserted)
        baselines.on_readings(tx, reference, inserted)

        _add_outcomes(classified, receipt)
        if not sender.participant:
            unregistered = given.join(reference.derived(meter_shards), on="meter", how="anti")
            receipt.findings += _unknown_meter_findings(unregistered)
        own_sites = REGISTRATIONS.visible_rows(
            reference.case.registrations, reference.case, sender.participant
        )
        receipt.findings += quality_findings(given, own_sites)

    return apply_once(tx, submission, ingest)


def _reject_other_owners_meters(given: pl.DataFrame, owners: pl.DataFrame, receipt: Receipt) -> pl.DataFrame:
    """The rows to store. Those of a meter that is another participant's that day are rejected."""
    own = owned(given, owners)
    if own.height == given.height:
        return given
    not_own = given.join(own, on=READING_KEY, how="anti")
    with_owner = (
        not_own.select(READING_KEY).join(owners, on="meter").filter(in_force(day_of(pl.col("start"))))
    )
    rejected = not_own.join(with_owner, on=READING_KEY, how="semi")
    # A meter that has no owner that day may be about to become the sender's, so its readings are stored.
    unowned = not_own.join(with_owner, on=READING_KEY, how="anti")
    receipt.findings += _unknown_meter_findings(unowned)
    receipt.rejected += rejected.height
    receipt.problems += _findings_by_meter(
        rejected, "not_your_meter", "are refused: the meter is not yours at that time"
    )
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
) -> pl.DataFrame:
    """Nearly every reading is new, so insert first, and load stored versions only on a unique violation."""
    as_new = classify(given, STORED_READINGS.to_frame(), owners, sender)
    if store.try_insert_readings(tx, as_new):
        return as_new
    classified = classify(given, store.load_versions(tx, given), owners, sender)
    store.insert_readings(tx, classified.filter("needs_insert"))
    return classified


# Versions

_VALUES = ("kw", "comparison_kw", "estimated")
_VERSION = pl.col("version")
# The outcomes, as `Receipt` names its counts.
_ACCEPTED, _CORRECTED, _DUPLICATE = pl.lit("accepted"), pl.lit("corrected"), pl.lit("duplicate")
# A given row is compared with two stored ones. These are the prefixes of their columns.
_LATEST, _SAME_VERSION = "latest", "same_version"


def classify(given: pl.DataFrame, stored: pl.DataFrame, owners: pl.DataFrame, sender: str) -> pl.DataFrame:
    """`STORED_READINGS`, with each row's `outcome`, and whether it `needs_insert` or `reuses_version`.

    A row without a version gets the one after the latest stored, and inherits the loads that it leaves blank.
    So only a blank with the sender's own version withdraws a value.
    """
    if stored.is_empty() and given["version"].null_count() == given.height:
        return _as_first_versions(given)
    # What a stranger sent before the meter was registered must not affect anyone else's receipt.
    relevant = pl.concat([stored.filter(sender=sender), authorised(stored, owners)])
    oldest_first = relevant.sort("version", "submission")
    version_key = [*READING_KEY, "version"]
    is_given_twice = pl.len().over(READING_KEY) > 1
    rows = (
        given.with_columns(version=pl.when(is_given_twice).then(_VERSION.fill_null(1)).otherwise(_VERSION))
        .join(_newest_by(oldest_first, READING_KEY, _LATEST), on=READING_KEY, how="left")
        .join(_newest_by(oldest_first, version_key, _SAME_VERSION), on=version_key, how="left")
        .join(
            stored.group_by(READING_KEY).agg(last_ordinal=pl.col("ordinal").max()), on=READING_KEY, how="left"
        )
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
    outcome = (
        pl.when(_has_values_of(_SAME_VERSION) | (replaces_latest & _has_values_of(_LATEST)))
        .then(_DUPLICATE)
        .when(replaces_latest)
        .then(_CORRECTED)
        .otherwise(_ACCEPTED)
    )
    ordinal = pl.col("last_ordinal").fill_null(0) + pl.col("needs_insert").cum_sum().over(READING_KEY)
    return (
        rows.with_columns(
            outcome=outcome,
            needs_insert=~is_redundant,
            reuses_version=pl.col(f"{_SAME_VERSION}_sender").is_not_null() & ~_has_values_of(_SAME_VERSION),
            version=_VERSION.fill_null(latest_version.fill_null(0) + 1),
        )
        .with_columns(ordinal=ordinal)
        .select(*STORED_READINGS, "outcome", "needs_insert", "reuses_version")
    )


def _as_first_versions(given: pl.DataFrame) -> pl.DataFrame:
    one = pl.lit(1, pl.Int64)
    return given.with_columns(
        version=one, ordinal=one, outcome=_ACCEPTED, needs_insert=True, reuses_version=False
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


def _add_outcomes(classified: pl.DataFrame, receipt: Receipt) -> None:
    for outcome, count in classified["outcome"].value_counts().iter_rows():
        setattr(receipt, outcome, getattr(receipt, outcome) + count)
    receipt.findings += _findings_by_meter(
        classified.filter("reuses_version"),
        "version_reused",
        "repeat a version with another value; the later stands, but a correction should have a higher one",
    )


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
