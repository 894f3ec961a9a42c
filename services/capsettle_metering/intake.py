"""Taking in a submission of readings, by HTTP or from a participant's topic."""

import json

import polars as pl
from psycopg.errors import UniqueViolation

from capsettle.contracts.access import Principal
from capsettle.contracts.messages.metering import ReadingsSubmitted
from capsettle.contracts.ownership import meter_owners, owned
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.shards import routes
from capsettle.contracts.tables import READINGS, REGISTRATIONS
from capsettle.formats.reading import Parsed, read_file
from capsettle.rules.calendar import day_of, in_force
from capsettle.runtime.http.uploads import add_parse_counts
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import facts
from capsettle.runtime.submissions import Submission, apply_once
from capsettle.runtime.transaction import Transaction
from capsettle.validation.readings import quality_findings
from capsettle_metering import baselines, forwarding, partitions, record, remarks
from capsettle_metering.versions import judged


def from_topic(runtime: Runtime, tx: Transaction, sender: Principal, message: ReadingsSubmitted) -> None:
    data = (json.dumps(message.rows) if message.csv is None else message.csv).encode()
    parsed = read_file(data, message.id, table=READINGS)
    accept(runtime, tx, Submission(message.id, sender, READINGS.name, data), parsed)


def accept(runtime: Runtime, tx: Transaction, submission: Submission, parsed: Parsed) -> Receipt:
    def store(number: int, receipt: Receipt) -> None:
        add_parse_counts(parsed, receipt)
        # A declaration or a registration that comes now waits, and then finds these rows to send on.
        facts.lock(tx, shared=True)
        reference, sender = runtime.facts.reference(tx), submission.sender
        owners = reference.derived(meter_owners)
        given = parsed.tables[READINGS.name].with_columns(
            sender=pl.lit(sender.sender), submission=pl.lit(number, pl.Int64)
        )
        if sender.participant:
            given = _without_anothers(given, owners, receipt)
        if given.is_empty():
            return
        partitions.ensure(tx, given.select(day_of(pl.col("start").unique()).unique())["start"].to_list())
        rows = _written(tx, given, owners, sender.sender)
        kept = rows.filter("kept")
        forwarding.forward(tx, reference, kept)
        baselines.on_readings(tx, reference, kept)

        remarks.count(rows, receipt)
        if not sender.participant:
            receipt.findings += remarks.held(given.join(reference.derived(routes), on="meter", how="anti"))
        own_sites = REGISTRATIONS.visible_rows(
            reference.case.registrations, reference.case, sender.participant
        )
        receipt.findings += quality_findings(given, own_sites)

    return apply_once(tx, submission, store)


def _without_anothers(given: pl.DataFrame, owners: pl.DataFrame, receipt: Receipt) -> pl.DataFrame:
    own = owned(given, owners)
    if own.height == given.height:
        return given
    others = given.join(own, on=record.KEY, how="anti")
    claims = others.select(record.KEY).join(owners, on="meter").filter(in_force(day_of(pl.col("start"))))
    refused = others.join(claims, on=record.KEY, how="semi")
    # A meter that is no one's that day may be about to become the sender's.
    unclaimed = others.join(claims, on=record.KEY, how="anti")
    receipt.findings += remarks.held(unclaimed)
    receipt.rejected += refused.height
    receipt.problems += remarks.refused(refused)
    return pl.concat([own, unclaimed])


def _written(tx: Transaction, given: pl.DataFrame, owners: pl.DataFrame, sender: str) -> pl.DataFrame:
    """Nearly every reading is new, so they are written as such, and looked up only if the key objects."""
    rows = judged(given, record.STORED.to_frame(), owners, sender)
    try:
        with tx.connection.begin_nested():
            record.write(tx, rows)
    except UniqueViolation:
        rows = judged(given, record.earlier_rows(tx, given), owners, sender)
        record.write(tx, rows.filter("kept"))
    return rows
