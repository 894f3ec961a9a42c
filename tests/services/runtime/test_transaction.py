from contextlib import closing

import polars as pl
import pytest
from sqlalchemy import Integer, LargeBinary, column, event, func, literal, select

from capsettle.runtime.database import Database
from capsettle.runtime.store.sql import is_any
from tests.support.servers import isolated


@pytest.fixture(scope="module")
def database(storage):
    with closing(Database(isolated(storage)["CAPSETTLE_DATABASE_URL"], "public")) as opened:
        yield opened


@pytest.fixture
def tx(database):
    with database.transaction() as begun:
        yield begun


def test_only_fetch_binary_asks_for_the_binary_format(tx):
    formats, query = [], select(literal(b"\x00\xff", LargeBinary))
    event.listen(
        tx.connection,
        "after_cursor_execute",
        lambda _, cursor, *__: formats.append(cursor.pgresult.fformat(0)),
    )

    assert tx.fetch_binary(query) == tx.execute(query).all() == [(b"\x00\xff",)]
    assert formats == [1, 0]


@pytest.mark.parametrize("text", ["100%", "%(name)s", ":name", "O'Neil'); --", 'a "b",\nc', "\\N"])
def test_a_value_in_a_frames_query_stays_a_value(tx, text):
    assert tx.frame(select(literal(text)), pl.Schema({"text": pl.String()})).item() == text


def test_is_any_takes_more_values_than_postgresql_takes_parameters(tx):
    numbers = func.generate_series(69_998, 70_005).table_valued(column("n", Integer)).render_derived()

    assert tx.execute(select(numbers.c.n).where(is_any(numbers.c.n, range(70_000)))).all() == [
        (69_998,),
        (69_999,),
    ]
