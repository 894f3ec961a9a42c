"""The product's main claim, as one check for the pipeline and for the full stack."""

from dataclasses import replace

import polars as pl

from capsettle.contracts.tables import READINGS, TABLES
from capsettle.formats.case_folder import read_case
from capsettle.replay import player


def assert_streams_as_it_settles(product, folder, seed, *, above_version=0):
    """Stream the case, compare with `settle`, withdraw it, and find no dollar left behind.

    A reading is never deleted, so an installation's next case needs an `above_version` that is 100 higher.
    """
    case = read_case(folder).case
    versions = pl.col("version").fill_null(1) + above_version
    case = replace(case, readings=case.readings.with_columns(versions))
    player.play(product.operator, case, shuffle=seed)
    player.close_days(product.operator)
    differences = product.differences_from_settle(case)
    assert differences == {}, differences
    _withdraw(product.operator, case, above_version + 99)
    balances = product.operator.rows("/v1/ledger/balances")
    assert balances.is_empty(), balances


def _withdraw(operator, case, blank_version):
    for table in sorted(TABLES.values(), key=lambda table: table.owner != "emergency"):
        if (rows := getattr(case, table.name)).is_empty():
            continue
        if table is READINGS:
            operator.submit(table.name, rows.select(table.key).unique().with_columns(version=blank_version))
        else:
            operator.withdraw(table.name, rows)
    player.catch_up(operator)
