"""The services measure an hour and a group of resources at a time. That must change nothing."""

import polars as pl
import pytest

from capsettle.rules.calendar import Window
from capsettle.rules.events.declarations import declare
from capsettle.rules.measure.measurement import measure
from capsettle.rules.portfolio.meters import meter_routes, part_of
from tests.unit.rules.variations import varied, worked


@pytest.mark.parametrize("name", ["substitution", "units", "maintenance-outage", "prd-over-midnight"])
def test_measuring_by_hour_and_group_equals_measuring_the_day(name):
    case = worked(name)
    declared = declare(case.actions, case.dispatches)
    days = [measure(case, declared, Window.of_day(day), final=True).totals for day in declared.days()]
    parts = [
        measure(part_of(case, [group]), declared, Window.of_hour(hour), final=True).totals
        for group in meter_routes(case)["group"].unique()
        for hour in declared.hours()
    ]
    assert sorted(pl.concat(parts).rows()) == sorted(pl.concat(days).rows()) != []


def test_resources_that_substitute_for_each_other_are_one_group():
    assert set(meter_routes(worked("substitution"))["group"]) == {"FOUNDRY"}


def test_a_provisional_prd_result_only_warns_of_an_incomplete_day():
    case = varied("prd-over-midnight", readings={"kw": pl.when(pl.col("start").dt.hour() != 20).then("kw")})
    declared = declare(case.actions, case.dispatches)
    hour = Window.of_hour(declared.hours()[-1])
    provisional, final = (measure(case, declared, hour, final=final).totals for final in (False, True))
    assert [float(mw) for mw in provisional["metered_mw"]] == [0.6, 0.6]
    assert list(final["metered_mw"]) == [0, 0]
    assert provisional["incomplete_day"].all()
