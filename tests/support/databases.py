"""Run a model's SQL in real databases.

PostgreSQL and MariaDB join in if LQA_POSTGRES and LQA_MARIADB hold their URLs. `.ci/with-databases` starts both.
"""

import functools
import os
import re
import sqlite3
from contextlib import closing
from urllib.parse import urlsplit

import duckdb
import numpy as np
import pandas as pd

SERVERS = {"postgres": os.environ.get("LQA_POSTGRES"), "mysql": os.environ.get("LQA_MARIADB")}
DIALECTS = ["sqlite", "duckdb", *(dialect for dialect, address in SERVERS.items() if address)]


def _in_sqlite(query, rows, types):
    with closing(sqlite3.connect(":memory:")) as connection:
        rows.to_sql("given", connection, index=False, dtype=types)
        return connection.execute(query).fetchall()


@functools.cache
def _duckdb():
    return duckdb.connect(config={"threads": 1})


def _in_duckdb(query, rows, types):
    with _duckdb().cursor() as connection:
        connection.register("frame" if types else "given", rows)
        if types:
            columns = ", ".join(f"{name} {types.get(name, 'DOUBLE')}" for name in rows)
            connection.execute(f"CREATE TEMP TABLE given ({columns}); INSERT INTO given FROM frame")
        return connection.execute(query).fetchall()


def _columns(rows, types, by_dtype, quote):
    """The result defines the columns of a table."""
    kinds = {name: by_dtype.get(getattr(kind, "str", "")[1:3], "text") for name, kind in rows.dtypes.items()} | types
    return ", ".join(f"{quote}{name.replace(quote, 2 * quote)}{quote} {kind}" for name, kind in kinds.items())


def _records(rows):
    return list(rows.astype(object).where(rows.notna(), None).itertuples(index=False, name=None))


def _in_postgres(query, rows, types):
    import psycopg

    by_dtype = {"f8": "float8", "f4": "float4", "i8": "int8", "b1": "bool", "M8": "timestamp"}
    columns = _columns(rows, types, by_dtype, '"')
    with psycopg.connect(SERVERS["postgres"], options="-c jit=off -c timezone=Asia/Kolkata") as connection:
        connection.execute(f"CREATE TEMP TABLE given ({columns})")
        with connection.cursor().copy("COPY given FROM STDIN") as copy:
            for record in _records(rows):
                copy.write_row(record)
        return connection.execute(query).fetchall()


def _in_mariadb(query, rows, types):
    import pymysql

    by_dtype = {"f8": "double", "f4": "float", "i8": "bigint", "b1": "bool", "M8": "datetime(6)"}
    url = urlsplit(SERVERS["mysql"])
    login = {"user": url.username, "password": url.password, "database": url.path[1:]}
    connection = pymysql.connect(host=url.hostname, port=url.port, ssl_disabled=True, **login)
    with connection, connection.cursor() as cursor:
        cursor.execute(f"CREATE TEMPORARY TABLE given ({_columns(rows, types, by_dtype, '`')}) CHARACTER SET utf8mb4")
        cursor.executemany(f"INSERT INTO given VALUES ({', '.join(['%s'] * rows.shape[1])})", _records(rows))
        cursor.execute(query)
        return cursor.fetchall()


def computed(expression, rows, dialect, **types):
    """The result has NaN for NULL. The database itself must never give NaN. `types` are those of some columns."""
    run = {"sqlite": _in_sqlite, "duckdb": _in_duckdb, "postgres": _in_postgres, "mysql": _in_mariadb}[dialect]
    rows = rows.assign(position=np.arange(len(rows)))
    values = [value for (value,) in run(f"SELECT {expression} FROM given ORDER BY position", rows, types)]
    assert all(value is None or (isinstance(value, float) and value == value) for value in values)
    return np.array(values, dtype=float)


def predicted(model, rows, **options):
    """With NaN for each row that `predict` refuses for an unseen level or an infinity."""
    try:
        return model.predict(rows, **{"type": "response", **options})
    except ValueError as error:
        if not re.search("not seen in training|an infinite value", str(error)):
            raise
        if len(rows) == 1:
            return np.array([np.nan])
        halves = rows.iloc[: len(rows) // 2], rows.iloc[len(rows) // 2 :]
        return np.concatenate([predicted(model, half, **options) for half in halves])


def assert_sql_predicts(model, rows, dialects=DIALECTS, atol=0, **options):
    expected = predicted(model, rows, **options)
    assert np.isfinite(expected).any()
    rows = pd.DataFrame(rows)
    for dialect in dialects:
        can_be_stored, wanted = np.full(len(rows), True), expected
        if dialect == "mysql":
            # MariaDB has no infinity, either in a column or as a result.
            can_be_stored = ~rows.isin([np.inf, -np.inf]).any(axis=1).to_numpy()
            wanted = np.where(np.isinf(expected), np.nan, expected)
        found = computed(model.to_sql(dialect, **options), rows[can_be_stored], dialect)
        np.testing.assert_allclose(found, wanted[can_be_stored], 1e-12, atol, err_msg=dialect)
    return expected
