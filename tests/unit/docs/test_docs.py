"""The parts of the docs that can be checked against the code."""

import re

import pytest

from capsettle.contracts.columns import Writers
from capsettle.contracts.periods import Always, LaterDeliveryYears, RatedDays
from capsettle.contracts.tables import TABLES
from capsettle.contracts.visibility import Everyone, NamedIn, SellersOf
from tests.support.paths import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("examples/**/*.md")])
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def test_the_case_format_lists_each_table_as_it_is_declared():
    inputs = text_of("docs/case-format.md").partition("## How a folder is read")[0]
    listed = re.findall(r"^\| \[?`(\w+)\.csv`\S* \| (.*) \|$", inputs, re.MULTILINE)

    def written(table, column):
        name = f"`{column.name}?`" if column.optional else f"`{column.name}`"
        return f"**{name}**" if column.name in table.key else name

    declared = [
        (name, ", ".join(written(table, each) for each in table.columns)) for name, table in TABLES.items()
    ]
    assert sorted(listed) == sorted(declared)


def audience_in_words(table):
    match table.visible_to:
        case Everyone():
            return "Every row", ""
        case NamedIn(column):
            return f"Rows whose `{column}` it is", ""
        case SellersOf(asset, public_if_blank):
            days = {
                Always: "Any time",
                RatedDays: "Its Delivery Year; for a winter test, from December",
                LaterDeliveryYears: "The two Delivery Years after that winter",
            }
            blank = ", and those that name none" if public_if_blank else ""
            return f"Rows of a `{asset}` that it sells{blank}", days.get(type(table.period), "The row")


def test_the_page_on_access_gives_each_table_its_declared_audience():
    section = text_of("docs/access.md").partition("### The input tables")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| (`.*?) \| (.*?) \| ?(.*?) \|$", section, re.MULTILINE)
    listed = [(name, (who, days)) for names, who, days in rows for name in re.findall(r"`(\w+)`", names)]

    assert sorted(listed) == sorted((name, audience_in_words(table)) for name, table in TABLES.items())
    assert [name for name, table in TABLES.items() if table.writable_by is not Writers.OPERATOR] == [
        "readings"
    ]


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)$", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_links_lead_somewhere(page):
    def is_broken(link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        return not target.exists() or (anchor and anchor not in anchors_of(target))

    links = re.findall(r"\]\((?!https?:)([^)\s]+)\)", text_of(page))
    assert list(filter(is_broken, links)) == []


@every_page
def test_the_source_files_that_a_page_names_exist(page):
    known = [
        f"/{path.relative_to(ROOT).as_posix()}"
        for top in ("shared", "services", "tests", "benchmarks")
        for path in (ROOT / top).rglob("*.py")
    ]
    named = re.findall(r"`([a-z_0-9/]+\.py)`", text_of(page))
    assert [name for name in named if not any(path.endswith(f"/{name}") for path in known)] == []
