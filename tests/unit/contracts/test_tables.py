"""A table's `affects` decides what the services recalculate, so it must be what the rules really read."""

import sys
from collections import defaultdict
from dataclasses import fields
from inspect import Parameter, signature

import pytest

from capsettle.contracts import ownership, shards
from capsettle.contracts.columns import Stage, Table
from capsettle.contracts.tables import TABLES
from capsettle.formats.case_folder import read_case
from capsettle.rules import settlement
from capsettle.rules.case import Case
from tests.cases import worked_cases

STAGE_OF_FUNCTION = {
    function.__code__: stage
    for stage, functions in {
        Stage.EVENTS: [settlement.assess_days],
        Stage.METERING: [settlement.baselines, ownership.meter_owners, shards.meter_shards],
        Stage.MEASURE: [settlement.measure],
        Stage.ASSESS: [settlement.assess],
        Stage.PRICE: [settlement.price],
        Stage.CAPACITY: [settlement.capacity_year, settlement.capacity_years],
        Stage.BILLING: [settlement.bills],
        None: [settlement.yearly_tables],  # calculated afresh for each request, so never out of date
    }.items()
    for function in functions
}


def test_each_table_declares_every_stage_that_reads_it(monkeypatch):
    cases = [(read_case(folder).case, scope) for folder, scope, _ in worked_cases()]
    readers = defaultdict(set)

    def note_reader(case, name):
        frame = sys._getframe(1)
        if name in TABLES and frame.f_globals["__name__"] != "dataclasses":  # `replace` copies every field
            while frame.f_code not in STAGE_OF_FUNCTION:
                frame = frame.f_back
            readers[name].add(STAGE_OF_FUNCTION[frame.f_code])
        return object.__getattribute__(case, name)

    monkeypatch.setattr(Case, "__getattribute__", note_reader)
    for case, scope in cases:
        settlement.settle(case, scope)
        ownership.meter_owners(case)
        shards.meter_shards(case)
    monkeypatch.undo()

    assert readers.keys() == TABLES.keys(), "each table needs a worked case"
    undeclared = {name: readers[name] - {None, *table.affects} for name, table in TABLES.items()}
    assert undeclared == {name: set() for name in TABLES}


def test_a_case_has_a_field_for_each_table():
    assert {field.name for field in fields(Case)} - {"rules_year"} == TABLES.keys()


@pytest.mark.parametrize("declaration", ["affects", "period", "visible_to", "writable_by"])
def test_a_table_cannot_leave_a_declaration_to_a_default(declaration):
    assert signature(Table).parameters[declaration].default is Parameter.empty
