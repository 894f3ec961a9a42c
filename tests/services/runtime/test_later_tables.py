"""During a rolling upgrade, the registry can publish a table that another service does not know yet."""

from dataclasses import replace
from unittest import mock

from capsettle.contracts.messages.facts import ReferenceChanged
from capsettle.contracts.tables import TABLES
from capsettle.contracts.topics import Topic
from capsettle.formats.case_folder import read_case
from capsettle.replay import player
from capsettle.runtime import inbox, status
from tests.support.paths import CASES


def test_a_later_table_is_not_parked_and_counts_once_the_services_know_it(new_pipeline):
    product, case = new_pipeline(), read_case(CASES / "collections").case
    without = replace(case, collections=case.collections.clear())
    player.play(product.operator, without)
    player.close_days(product.operator)
    with product.stack.holding(topic=Topic.REFERENCE):
        product.operator.submit("collections", case.collections)
        product.stack.run_until_quiet()
    assert product.stack.published(ReferenceChanged)[-1].table == "collections"

    earlier_release = {name: table for name, table in TABLES.items() if name != "collections"}
    with (
        mock.patch.object(inbox, "TABLES", earlier_release),
        mock.patch.object(status, "TABLES", earlier_release),
    ):
        statuses = product.caught_up()
        for runtime in product.stack.services.values():
            inbox.receive_deferred(runtime)
        assert product.differences_from_settle(without) == {}
        assert product.differences_from_settle(case) != {}
    assert [each.parked for each in statuses] == [0] * len(statuses)
    [billing] = (each for each in statuses if each.service == "billing")
    assert billing.problems == [
        "its results leave out collections, a table of a later release; upgrade this service"
    ]

    # Upgraded, it is busy until it has handled the table, so no bill can be issued without it.
    assert {each.service: each.idle for each in product.operator.status()}["billing"] is False

    for runtime in product.stack.services.values():
        inbox.receive_deferred(runtime)
    product.caught_up()
    assert product.differences_from_settle(case) == {}
    assert product.stack.sql("billing", "SELECT FROM deferred") == []
