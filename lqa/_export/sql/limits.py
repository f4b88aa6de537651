"""How large, how deeply nested and how far out of range a database lets an expression be."""

from collections.abc import Callable
from typing import Any

from lqa._export.sql.dialects import T_SQL, Dialect
from lqa._export.sql.expression import Sql

_MAX_PARTS = 1_000_000
_MAX_WORK = 16 * _MAX_PARTS
# These are the default limits on the text of a query.
_MAX_BYTES = {"athena": 2**18, "clickhouse": 2**18, "bigquery": 2**20, "mysql": 2**24, "redshift": 2**24}
_MAX_BYTES |= dict.fromkeys(("presto", "snowflake", "trino"), 10**6)
# Before version 3.46 SQLite's parser holds 100 symbols, of which a plain SELECT takes the rest.
_SQLITE_STACK = 91
# So many symbols wait there while it reads a part, by the kind of sqlglot's node around it and the part's place.
_WAITING = {
    ("case", "this"): 1,
    ("case", "default"): 4,
    ("if", "this"): 1,
    ("if", "true"): 3,
    ("cast", "this"): 2,
    ("paren", "this"): 1,
    ("neg", "this"): 1,
    ("not", "this"): 1,
    ("in", "expressions"): 5,
    ("ln", "this"): 3,
    ("ceil", "this"): 3,
    ("nullif", "this"): 3,
    ("nullif", "expression"): 5,
    ("subquery", "this"): 1,
    ("select", "expressions"): 4,
    ("from", "this"): 5,
}


class PastLimit(ValueError):
    """The error's text is the cause, to follow the name of what cannot be written."""


def check_parts(expression: Sql, dialect: Dialect) -> None:
    if expression.size > _MAX_PARTS:
        raise PastLimit(f"it would have more than {_MAX_PARTS} parts")
    if dialect.cost(expression) > _MAX_WORK:
        raise PastLimit(f"{dialect.name} would compute more than {_MAX_WORK} parts for each row")


def check_length(text: str, dialect: str) -> None:
    length = len(text.encode())
    if length > _MAX_BYTES.get(dialect, length):
        raise PastLimit(f"it would have {length} bytes, and {dialect} takes {_MAX_BYTES[dialect]}")


def check_range(number: float, dialect: Dialect) -> None:
    if number >= dialect.infinity:
        raise PastLimit(f"it holds the number {number:g}, and those for {dialect.name} end at {dialect.infinity:g}")


def check_nesting(tree: Any, dialect: str) -> None:
    if dialect == "sqlite" and _depth(tree, _waiting) > _SQLITE_STACK:
        raise PastLimit("its parts would be nested more deeply than sqlite's parser allows")
    if dialect in T_SQL and _depth(tree, lambda node: node.key == "case") > 10:
        raise PastLimit(f"it would nest CASE more than 10 deep, which {dialect} does not allow")


def _waiting(node: Any) -> int:
    if node.parent is None:
        return 0
    if node.parent.key == "anonymous":
        return 5 if node.index else 3
    if node.key == "if":
        return 3 if node.index else 2
    return _WAITING.get((node.parent.key, node.arg_key), 2 * (node.arg_key in ("expression", "to")))


def _depth(tree: Any, cost: Callable[[Any], int]) -> int:
    """This is the largest sum of the nodes' costs on a way down the tree."""
    deepest, pending = 0, [(tree, 0)]
    while pending:
        node, depth = pending.pop()
        depth += cost(node)
        deepest = max(deepest, depth)
        pending += [(child, depth) for child in node.iter_expressions()]
    return deepest
