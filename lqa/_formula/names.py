"""What a name in a formula means: a column of the data, a value of the scope, or one of R's constants."""

from collections.abc import Collection, Mapping
from typing import Any

from lqa._data.tables import Table
from lqa._formula.budget import Budget
from lqa._formula.functions import CONSTANTS, FUNCTIONS
from lqa._formula.scope import ABSENT, resolve
from lqa._formula.syntax import FOR_PYTHON


def not_found(name: str, table: Table | None) -> ValueError:
    hint = "Pass data=." if table is None else table.hint_for(name)
    return ValueError(f"The formula's variable {name!r} was not found in the data. {hint}")


class Names:
    """Names come from the data first, then from the scope. `columns` and `borrowed` record which did.

    In prediction, `known_columns` are the names that were columns in training, and the scope is what was
    borrowed then. A name means what it meant in training, whatever else the new data hold.
    """

    def __init__(
        self, table: Table | None, scope: Mapping[str, Any], known_columns: Collection[str] | None, budget: Budget
    ) -> None:
        self.table, self.scope, self.budget = table, scope, budget
        self.known_columns = None if known_columns is None else frozenset(known_columns)
        self.columns: dict[str, None] = {}
        self.borrowed: dict[str, Any] = {}

    def is_column(self, name: str) -> bool:
        if self.known_columns is not None and name not in self.known_columns:
            # Rows that were borrowed in training are looked for in the new data.
            if name in self.scope or name in CONSTANTS:
                return False
        elif self.known_columns is not None:
            return True
        return self.table is not None and name in self.table

    def column(self, name: str) -> Any:
        if self.table is None or name not in self.table:
            raise not_found(name, self.table)
        column = self.table[name]
        if name not in self.columns:
            self.columns[name] = None
            self.budget.meet(column)
        return column

    def function(self, name: str) -> Any:
        """The caller's function of this name, or None."""
        found = self._in_scope(name)
        return self.borrowed.setdefault(name, found) if callable(found) else None

    def value(self, name: str) -> Any:
        """The value of a name, as it is held."""
        found = ABSENT if self.is_column(name) else self._in_scope(name)
        if found is not ABSENT:
            return self.borrowed.setdefault(name, found)
        return CONSTANTS[name] if name in CONSTANTS and not self.is_column(name) else self.column(name)

    def _in_scope(self, name: str) -> Any:
        head = name.partition(".")[0]
        if head == name or name in self.scope or not self.is_column(head):
            return resolve(name, self.scope)
        if name in FUNCTIONS or name in CONSTANTS:
            return ABSENT
        raise ValueError(
            f"The formula's {name!r} is not in the data, and a formula cannot call methods of the column "
            f"{head!r}. Use one of R's functions, or make the column first. {FOR_PYTHON}"
        )
