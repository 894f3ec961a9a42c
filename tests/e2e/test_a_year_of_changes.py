"""A provider's year of ordinary actions, in a seeded order. After each one:

- its dry run's dollars are what it then moved, and a refused dry run means a refused change;
- no fact has changed that its receipt does not list;
- undoing it restores every figure;
- no issued bill has changed;
- the services' bills equal those of `settle` on the exported facts.

`CAPSETTLE_YEAR_SEEDS=50` tries more seeds. A failure prints the actions that led to it.
"""

import json
import os
import random
import re
from collections import Counter
from datetime import date, datetime, time, timedelta

import polars as pl
import pytest

from capsettle.contracts.findings import InputError
from capsettle.contracts.previews import PlannedChange
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.tables import READINGS, REGISTRATIONS, TABLES
from capsettle.formats.case_folder import read_case
from capsettle.formats.options import ReadOptions
from capsettle.formats.reading import read_file
from capsettle.rules.calendar import EASTERN
from capsettle.rules.settlement import settle
from capsettle.runtime.errors import OperatingError

SEEDS = range(int(os.environ.get("CAPSETTLE_YEAR_SEEDS", 1)))
SITES = {"A-1": ("REG-A", "DR-A"), "A-2": ("REG-A", "DR-A"), "B-1": ("REG-B", "DR-B")}
SELLERS = {"DR-A": "Ash", "DR-B": "Bay"}
PARAMETERS = (
    "delivery_year,area,charge_rate,clearing_price,winter_factor,elcc_rating\n2028/2029,RTO,{},300,1,1"
)
COMMITMENTS = "resource,seller,first_day,last_day,owned_mw,ucap_mw,icap_mw,clearing_price"
REGISTERED = (
    "registration,resource,meter,method,plc_kw,loss_factor,summer_kw,winter_peak_kw,winter_kw,first_day"
)
CHANGED_TABLES = ("parameters", "commitments", "registrations", "dispatches", "actions", "readings")
ACTIONS = ("declare", "upload", "upload", "correct", "send_again", "merge", "replace", "commit", "reprice")
ACTIONS += ("end", "withdraw", "undo_earlier", "close", "issue")


def submission(table, *lines, **query):
    return PlannedChange(path=f"/v1/{table}", query=query, body=("\n".join(lines) + "\n").encode())


def site_row(meter, plc_kw, first_day="2028-06-01"):
    registration, resource = SITES[meter]
    return f"{registration},{resource},{meter},fsl,{plc_kw},1,1000,{plc_kw},1000,{first_day}"


class Year:
    def __init__(self, product, seed, export):
        self.product, self.operator, self.export = product, product.operator, export
        self.random = random.Random(seed)
        self.today = date(2028, 6, 20)
        self.event_days, self.sent, self.submissions = [], [], []
        self.issued, self.statements = {}, {}
        self.counts = Counter()
        self.operator.set_clock(self.at("12:00"))
        commitments = (f"{name},{seller},2028-06-01,2029-05-31,9,2,2,100" for name, seller in SELLERS.items())
        for change in (
            submission("parameters", PARAMETERS.format(100)),
            submission("resources", "resource,type,area", *(f"{name},demand,BGE" for name in SELLERS)),
            submission("commitments", COMMITMENTS, *commitments),
            submission("registrations", REGISTERED, *(site_row(meter, 3000) for meter in SITES)),
        ):
            self.send(change)

    def at(self, clock, day=None):
        return datetime.combine(day or self.today, time.fromisoformat(clock), EASTERN)

    # The actions. Each returns a change to make, or makes one that has no dry run.

    def declare(self):
        self.try_change(self.end())
        self.today = min(self.today + timedelta(days=self.random.randint(30, 90)), date(2029, 5, 31))
        self.event_days.append(self.today)
        self.operator.set_clock(self.at("14:40"))
        start = self.at("14:00").isoformat()
        if self.random.random() < 0.4:
            pai = f"Performance Assessment Interval,RTO,{start},{self.at('14:10').isoformat()}"
            self.try_change(submission("actions", "action,area,start,end", pai))
        end = self.random.choice(["", self.at("14:30").isoformat()])
        return submission("dispatches", "area,start,end", f"RTO,{start},{end}")

    def end(self):
        if self.operator.rows("/v1/dispatches")["end"].has_nulls():
            span = f"RTO,{self.at('14:00').isoformat()},{self.at('14:35').isoformat()}"
            return submission("dispatches", "area,start,end", span)
        return None

    def upload(self):
        start, minutes = (
            self.at("14:00", self.random.choice(self.event_days)),
            self.random.choice([5, 15, 60]),
        )
        source = self.random.choice(["", "utility", "telemetry"])
        rows = [
            f"{meter},{(start + timedelta(minutes=at)).isoformat()},{minutes},"
            f"{self.random.randrange(500, 3000)},{source}"
            for meter in self.random.sample(list(SITES), 2)
            for at in range(0, 60, minutes)
        ]
        return submission("readings", "meter,start,minutes,kw,source", *rows)

    def correct(self):
        if uploads := [each for each in self.sent if each.path == "/v1/readings"]:
            header, first, *_ = self.random.choice(uploads).body.decode().splitlines()
            meter, start, minutes, _, source = first.split(",")
            return submission(
                "readings", header, f"{meter},{start},{minutes},{self.random.randrange(3000)},{source}"
            )
        return None

    def send_again(self):
        # Not a dispatch without its end, which would run on to the present.
        return self.random.choice([each for each in self.sent if not each.body.endswith(b":00,\n")])

    def merge(self):
        first_day = self.random.choice(["2028-06-01", "2029-06-01"])
        row = site_row(self.random.choice(list(SITES)), self.random.randrange(1500, 4000), first_day)
        return submission("registrations", REGISTERED, row, merge="true")

    def replace(self):
        row = site_row(self.random.choice(list(SITES)), self.random.randrange(1500, 4000))
        return submission("registrations", REGISTERED, row)

    def commit(self):
        (resource, seller), mw = self.random.choice(list(SELLERS.items())), self.random.randint(1, 4)
        return submission(
            "commitments", COMMITMENTS, f"{resource},{seller},2028-06-01,2029-05-31,9,{mw},{mw},100"
        )

    def reprice(self):
        return submission("parameters", PARAMETERS.format(self.random.randrange(50, 200)))

    def withdraw(self):
        start = self.at("14:00", self.random.choice(self.event_days)).isoformat()
        return submission("dispatches/withdrawals", "area,start", f"RTO,{start}")

    def undo_earlier(self):
        """Not of a dispatch, whose earlier state may have no end."""
        ids = [receipt.submission for receipt in self.submissions if receipt.table != "dispatches"]
        return PlannedChange(path="/v1/undos", query={"submission": self.random.choice(ids)}) if ids else None

    def close(self):
        self.try_change(self.end())
        for day in self.operator.rows("/v1/days").filter(~pl.col("final"))["day"]:
            self.try_change(PlannedChange(path=f"/v1/days/{day}/close"))

    def issue(self):
        self.close()
        for _ in range(self.random.randint(2, 5)):
            self.product.caught_up()
            try:
                self.operator.request("POST", "/v1/issued-bills", json={"early": True})
            except InputError as refusal:
                print("not issued:", refusal)
        self.check_issued_bills(in_full=True)

    # The properties.

    def try_change(self, change):
        if change is None:
            return
        print(change.path, change.query, change.body.decode()[:300], sep=" ")
        before, facts = self.figures(), self.facts()
        try:
            preview = self.operator.preview([change])
        except (InputError, OperatingError) as refusal:
            with pytest.raises(type(refusal), match=re.escape(str(refusal))):
                self.send(change)
            assert self.facts() == facts
            return
        assert (preview.unknown, preview.caveats, self.figures()) == (None, [], before)

        receipt = self.send(change)

        predicted = {
            (each.participant, each.line, each.event_month): int(each.change * 100)
            for each in preview.dollars
        }
        assert {line: cents for line, cents in predicted.items() if cents} == moved_cents(
            before, self.figures()
        )
        self.counts["moved dollars"] += bool(predicted)
        self.check_facts(facts, receipt)
        if receipt:
            assert preview.receipts[0].changes == receipt.changes
            self.submissions.append(receipt)
            if receipt.total_changes > receipt.rejected and self.random.random() < 0.25:
                self.check_undo(receipt, before)

    def check_undo(self, receipt, before):
        print("undone, and done again")
        after = self.figures()
        undo = self.operator.undo(receipt.submission)
        assert self.figures() == before
        self.operator.undo(undo.submission)
        assert self.figures() == after
        self.counts["undone"] += 1

    def check_facts(self, before, receipt):
        for name, rows in self.facts().items():
            table, changed = TABLES[name], rows ^ before[name]
            if changed:
                assert receipt.table == name
                listing = self.operator.rows("/v1/changes", submission=receipt.submission, table=name)
                listed = [
                    json.loads(each) for each in pl.concat([listing["old"], listing["new"]]).drop_nulls()
                ]
                unlisted = {identity(table, dict(row)) for row in changed} - {
                    identity(table, row) for row in listed_rows(table, listed)
                }
                assert unlisted == set()

    def check_issued_bills(self, *, in_full=False):
        """Each bill's totals, and `in_full` every line of its statement."""
        months = set(self.operator.rows("/v1/issued-bills")["bill_month"])
        rows = self.operator.rows("/v1/statements").drop_nulls("participant").to_dicts()
        now = {(row["bill_month"], row["participant"]): row for row in rows if row["bill_month"] in months}
        assert self.issued.items() <= now.items()
        self.issued = now
        for month, participant in now if in_full else ():
            asked = {"participant": participant, "bill_month": f"{month:%Y-%m}"}
            statement = self.operator.request("GET", "/v1/statement", params=asked).json()
            assert self.statements.setdefault((month, participant), statement) == statement

    def check_against_settle(self):
        if not self.operator.rows("/v1/dispatches")["end"].has_nulls():
            assert sorted_rows(settle(self.export(), "market").bills) == self.figures()["bills"]
            self.counts["settled"] += 1

    def send(self, change):
        self.sent += [change] if change.body and change not in self.sent else []
        answer = self.operator.request("POST", change.path, params=change.query, content=change.body)
        return Receipt(**answer.json()) if answer.content else None

    def figures(self):
        self.product.caught_up()
        return {
            name: sorted_rows(self.operator.rows(f"/v1/{name}").drop("final"))
            for name in ("bills", "performance")
        }

    def facts(self):
        return {
            name: {tuple(row.items()) for row in self.operator.rows(f"/v1/{name}").to_dicts()}
            for name in CHANGED_TABLES
        }


def listed_rows(table, listed):
    """One at a time, since an old and a new row under one key would be a conflict in one file."""
    for row in listed:
        yield from (
            read_file(json.dumps([row]).encode(), table.name, ReadOptions(), table)
            .tables[table.name]
            .to_dicts()
        )


def identity(table, row):
    columns = {
        READINGS.name: ("meter", "start", "minutes"),
        REGISTRATIONS.name: ("registration", "meter", "first_day"),
    }
    return tuple(row[name] for name in columns.get(table.name, table.key))


def sorted_rows(rows):
    return rows.sort(pl.all()).rows()


def moved_cents(before, after):
    moved = Counter()
    for sign, figures in ((-1, before), (1, after)):
        for _, event_month, participant, line, cents in figures["bills"]:
            moved[participant, line, f"{event_month:%Y-%m}"] += sign * cents
    return {line: cents for line, cents in moved.items() if cents}


@pytest.mark.timeout(900)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_year_of_changes(new_pipeline, run, tmp_path_factory, seed):
    product = new_pipeline(seed=seed)

    def export():
        folder = tmp_path_factory.mktemp("exported")
        run(
            f"export case --out {folder}",
            CAPSETTLE_URL=product.stack.url,
            CAPSETTLE_KEY=product.stack.operator_key,
        )
        return read_case(folder).case

    year = Year(product, seed, export)
    # Each kind of action comes at least once, so a seed cannot pass by drawing only the easy ones.
    actions = [*ACTIONS, *year.random.choices(ACTIONS, k=6), "declare", "declare"]
    for action in ("declare", "upload", *year.random.sample(actions, len(actions)), "close"):
        print("--", action)
        year.try_change(getattr(year, action)())
        year.check_issued_bills()
        year.check_against_settle()

    assert product.differences_from_settle(export()) == {}
    year.check_issued_bills(in_full=True)
    assert year.statements
    assert all(year.counts[name] for name in ("moved dollars", "undone", "settled")), year.counts
