"""A release's database as plain SQL, which psycopg restores without PostgreSQL's client programs."""

import gzip
import re
import subprocess
from collections import Counter

import psycopg
from psycopg import sql

from tests.releases import SERVICES

# Stands in the dump for the webhook's address. `restore` puts a receiver of the caller's own in its place.
_WEBHOOK = "http://webhook.invalid/"
# Comments, psql's own commands, and settings that only some versions of PostgreSQL know.
_NOT_PORTABLE = re.compile(r"^(--.*|\\(un)?restrict .*|SET \w+_timeout = 0;|)\n", re.MULTILINE)
_COLUMNS = """
    SELECT nspname, relname, array_agg(CAST(attname AS text) ORDER BY attnum)
    FROM pg_class
        JOIN pg_namespace ON pg_namespace.oid = relnamespace
        JOIN pg_attribute ON attrelid = pg_class.oid
    WHERE nspname = ANY(%s) AND relkind IN ('r', 'p') AND NOT relispartition
        AND attnum > 0 AND NOT attisdropped
    GROUP BY nspname, relname ORDER BY nspname, relname
"""


def dump(pg_dump, url, webhook_url, release):
    options = ["--inserts", "--no-owner", "--no-privileges", *(f"--schema={name}" for name in SERVICES)]
    text = subprocess.run([pg_dump, *options, url], stdout=subprocess.PIPE, text=True, check=True).stdout
    portable = _NOT_PORTABLE.sub("", text).replace(webhook_url, _WEBHOOK)
    (release / "database.sql.gz").write_bytes(gzip.compress(portable.encode(), mtime=0))


def restore(release, url, webhook_url):
    text = gzip.decompress((release / "database.sql.gz").read_bytes()).decode()
    with psycopg.connect(url) as connection:
        connection.execute(text.replace(_WEBHOOK, webhook_url))
        # A session ends by the real clock, which goes on while the dump stands still.
        connection.execute("UPDATE console.passes SET expires_at = now() + interval '1 day'")


def columns_by_table(url):
    with psycopg.connect(url) as connection:
        found = connection.execute(_COLUMNS, [list(SERVICES)])
        return {f"{schema}.{table}": columns for schema, table, columns in found}


def rows_by_table(url, columns):
    """These columns of these tables, with each row as text."""
    rows = {}
    with psycopg.connect(url) as connection:
        for table, names in columns.items():
            query = sql.SQL("SELECT CAST(ROW({}) AS text) FROM {}").format(
                sql.SQL(", ").join(map(sql.Identifier, names)), sql.Identifier(*table.split("."))
            )
            rows[table] = Counter(row for (row,) in connection.execute(query))
    return rows
