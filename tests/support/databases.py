"""Run a model's SQL in real databases. PostgreSQL joins in if LQA_POSTGRES holds a connection string for psycopg."""

import os
import sqlite3
from contextlib import closing

import duckdb
import numpy as np
import pandas as pd

DIALECTS = ["sqlite", "duckdb", *["postgres"] * bool(os.environ.get("LQA_POSTGRES"))]


def _in_sqlite(query, rows):
    with closing(sqlite3.connect(":memory:")) as connection:
        rows.to_sql("given", connection, index=False)
        return connection.execute(query).fetchall()


def _in_duckdb(query, rows):
    with duckdb.connect(config={"threads": 1}) as connection:
        connection.register("given", rows)
        return connection.execute(query).fetchall()


def _in_postgres(query, rows):
    import psycopg
    from psycopg import sql

    types = {"f8": "float8", "f4": "float4", "i8": "int8", "b1": "bool", "M8": "timestamp"}
    kinds = [types.get(getattr(kind, "str", "")[1:3], "text") for kind in rows.dtypes]
    columns = (sql.SQL("{} " + kind).format(sql.Identifier(name)) for name, kind in zip(rows, kinds, strict=True))
    with psycopg.connect(os.environ["LQA_POSTGRES"], options="-c jit=off") as connection:
        connection.execute(sql.SQL("CREATE TEMP TABLE given ({})").format(sql.SQL(", ").join(columns)))
        with connection.cursor().copy("COPY given FROM STDIN") as copy:
            for row in rows.astype(object).where(rows.notna(), None).itertuples(index=False):
                copy.write_row(row)
        return connection.execute(query).fetchall()


def computed(expression, rows, dialect):
    """With NaN for NULL. The database itself must never give NaN."""
    run = {"sqlite": _in_sqlite, "duckdb": _in_duckdb, "postgres": _in_postgres}[dialect]
    rows = rows.assign(position=np.arange(len(rows)))
    values = [value for (value,) in run(f"SELECT {expression} FROM given ORDER BY position", rows)]
    assert all(value is None or (isinstance(value, float) and value == value) for value in values)
    return np.array(values, dtype=float)


def predicted(model, rows, **options):
    """With NaN for each row that `predict` refuses."""
    try:
        return model.predict(rows, **{"type": "response", **options})
    except ValueError:
        if len(rows) == 1:
            return np.array([np.nan])
        halves = rows.iloc[: len(rows) // 2], rows.iloc[len(rows) // 2 :]
        return np.concatenate([predicted(model, half, **options) for half in halves])


def assert_sql_predicts(model, rows, dialects=DIALECTS, atol=0, **options):
    expected = predicted(model, rows, **options)
    assert np.isfinite(expected).any()
    for dialect in dialects:
        found = computed(model.to_sql(dialect, **options), pd.DataFrame(rows), dialect)
        np.testing.assert_allclose(found, expected, 1e-12, atol, err_msg=dialect)
    return expected
