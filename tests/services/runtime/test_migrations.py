"""The migrations create exactly the tables that the stores are written against."""

from contextlib import closing

import pytest
import sqlalchemy

from capsettle.runtime.catalogue import load_service
from capsettle.runtime.database import Database
from capsettle.runtime.settings import SERVICES
from capsettle.runtime.store import tables as runtime_tables
from tests.support.servers import isolated

# PostgreSQL's own description, since Alembic's comparison leaves out primary keys, checks and collations.
DESCRIPTION = sqlalchemy.text("""
    WITH own AS (
        SELECT * FROM pg_class WHERE relnamespace = to_regnamespace(current_schema())
            AND relkind IN ('r', 'p') AND relname NOT IN ('runtime_version', 'service_version')
    )
    SELECT relname, concat_ws(
        ' ', attname, format_type(atttypid, atttypmod), CASE WHEN attnotnull THEN 'NOT NULL' END,
        'DEFAULT ' || pg_get_expr(adbin, adrelid), 'IDENTITY ' || nullif(CAST(attidentity AS text), ''),
        'COLLATE ' || (SELECT collname FROM pg_collation WHERE oid = attcollation AND collname <> 'default')
    )
    FROM own JOIN pg_attribute ON attrelid = own.oid AND attnum > 0 AND NOT attisdropped
        LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
    UNION ALL SELECT relname, pg_get_constraintdef(c.oid)
        FROM own JOIN pg_constraint AS c ON conrelid = own.oid
    UNION ALL SELECT relname, replace(pg_get_indexdef(indexrelid), current_schema() || '.', '')
        FROM own JOIN pg_index ON indrelid = own.oid
    UNION ALL SELECT relname, 'PARTITION BY ' || pg_get_partkeydef(oid) FROM own WHERE relkind = 'p'
""")


@pytest.fixture(scope="module")
def database_url(storage):
    return isolated(storage)["CAPSETTLE_DATABASE_URL"]


def migrated(database_url, service):
    with closing(Database(database_url, service.name)) as database:
        database.migrate(service.migrations)
        return database.run(lambda tx: set(map(tuple, tx.execute(DESCRIPTION))))


def declared(database_url, *metadatas):
    with closing(Database(database_url, "declared")) as database, database.transaction() as tx:
        tx.execute(sqlalchemy.text("DROP SCHEMA IF EXISTS declared CASCADE; CREATE SCHEMA declared"))
        for metadata in metadatas:
            metadata.create_all(tx.connection)
        return set(map(tuple, tx.execute(DESCRIPTION)))


@pytest.mark.parametrize("name", SERVICES)
def test_a_services_migrations_and_its_declared_tables_agree(database_url, name):
    service = load_service(name)
    assert declared(database_url, runtime_tables.metadata, service.tables) == migrated(database_url, service)


def test_a_column_that_no_migration_adds_is_noticed(database_url):
    metadata = sqlalchemy.MetaData()
    runtime_tables.outbox.to_metadata(metadata).append_column(sqlalchemy.Column("sent", sqlalchemy.Boolean))

    extra = declared(database_url, metadata) - migrated(database_url, load_service("registry"))

    assert extra == {("outbox", "sent boolean")}
