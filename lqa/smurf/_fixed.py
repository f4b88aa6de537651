"""`fixed=`. While the other terms are fitted, a tariff's tables are a part of the offset; afterwards they are terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lqa._core.coded import CodedMatrix
from lqa._core.distributed import refuse_distributed
from lqa._core.messages import DataWarning, listing, muted, warn
from lqa._core.types import Floats, Ints
from lqa._data.arrays import check_finite
from lqa._data.dataset import Dataset, as_coded
from lqa._data.tables import Table
from lqa._export.holder import model_of
from lqa._export.tariff.tariff import Tariff
from lqa._families.rules import FamilyRules
from lqa._formula.encoder import FormulaEncoder, model_matrix
from lqa._formula.syntax import Node
from lqa._model.building import name_of
from lqa._model.model import Model
from lqa._model.rates.assembly import model_of_rates, with_tables
from lqa._model.rates.tables import RateTable, rates_of


@dataclass(frozen=True)
class FixedTables:
    tables: tuple[RateTable, ...]
    model: Model  # of those tables alone
    history: list[str]
    offset_names: list[str]  # of the tariff, whose offset is not taken over

    @classmethod
    def of(cls, tariff: Any, family: FamilyRules, data: Any) -> "FixedTables | None":
        if tariff is None:
            return None
        if not isinstance(tariff, Tariff):
            raise TypeError(f"fixed must be a tariff, like fit.tariff().only('region'), not {type(tariff).__name__}.")
        refuse_distributed("fixed=", data, remedy="Add the tariff's predict(type='link') to the frame as an offset.")
        rates = rates_of(model_of(tariff))
        if data is None or not rates.tables:
            raise ValueError("fixed needs data=, and a tariff with at least one table. Pass those, or leave it out.")
        if rates.family.link != family.link:
            raise ValueError(
                f"The fixed tariff has the {rates.family.link} link, and this model the {family.link} link, so its "
                "effects would mean something else here. Give the family that link."
            )
        return cls(rates.tables, model_of_rates(replace(rates, offsets=())), tariff.history, rates.offset_names)

    @property
    def _encoder(self) -> FormulaEncoder:
        assert isinstance(self.model.layout.encoder, FormulaEncoder)
        return self.model.layout.encoder

    @property
    def columns(self) -> Sequence[str]:
        return self._encoder.columns

    def matrix(self, table: Table, unseen: str | None, rows: Ints | None) -> CodedMatrix:
        encoder = self._encoder
        values, _, count = encoder.recipe.evaluate(table)
        if rows is not None:
            values, count = {label: value[rows] for label, value in values.items()}, len(rows)
        try:
            values = encoder.recipe.as_in_training(values, unseen, encoder.unseen_codes(unseen))
        except ValueError as error:
            raise ValueError(f"In the fixed tariff, {error} with_relativities can add levels to it.") from None
        x = as_coded(model_matrix(encoder.terms, values, count, by_term=True))
        if unseen is None:
            check_finite(x, "For the fixed tariff, data", self.model.layout.names, allow_nan=True)
        return x

    def effects(self, table: Table, unseen: str | None, rows: Ints | None = None) -> dict[str, Floats]:
        parts = zip(self.model.by_term(), self.matrix(table, unseen, rows).parts, strict=True)
        with np.errstate(invalid="ignore"):
            return {f"the fixed {term.name}": part.times(slopes) for (term, slopes), part in parts}

    def check_formula(self, terms: Sequence[tuple[str, Sequence[Node]]], has_exposure: bool) -> None:
        """`terms` are the names and the variables of those that are to be fitted."""
        for table in self.tables:
            names = {side.name for side in table.sides}
            columns = {column for side in table.sides for column in side.expression.columns}
            for name, nodes in terms:
                if name == table.name or set(map(name_of, nodes)) == names:
                    raise ValueError(
                        f"{name!r} is both fixed and in the formula. Take it out of the formula, or name the tables "
                        "to keep with the tariff's only()."
                    )
                if len(nodes) <= len(table.sides) and columns <= {each for node in nodes for each in node.names()}:
                    warn(
                        f"{name!r} is fitted on the columns of the fixed {table.name!r}, and can undo it. If "
                        "the fixed relativities are to hold, take it out of the formula.",
                        DataWarning,
                    )
        if self.offset_names and not has_exposure:
            warn(
                f"The fixed tariff has {listing(self.offset_names)}, but only its tables are kept, and this model has "
                "no offset and no weights. Add the offset to the formula, or pass the tariff's only().",
                DataWarning,
            )


class FixedRows(NamedTuple):
    """The fixed tables with the rows of a fit, which have their columns and an offset without them."""

    fixed: FixedTables
    data: Dataset
    mean_effect: float

    @classmethod
    def of(cls, fixed: FixedTables, data: Dataset, table: Table | None, rows: Ints | None) -> "FixedRows":
        assert table is not None and data.rows.offset is not None
        with muted():  # the fit has warned of these rows
            layout, x = data.layout, fixed.matrix(table, None, rows)
        effect = x @ fixed.model.coefficients[fixed.model.parameters.slopes]
        has_offset = layout.needs_offset or (layout.encoder is not None and layout.encoder.has_offset)
        observations = replace(data.rows, offset=data.rows.offset - effect if has_offset else None)
        whole = replace(data, x=CodedMatrix((*data.x.parts, *x.parts), x.n_rows), rows=observations)
        return cls(fixed, whole, float(np.average(effect, weights=data.rows.w)))

    def model(self, fitted: Model) -> Model:
        mean_row_eta = None if fitted.mean_row_eta is None else fitted.mean_row_eta + self.mean_effect
        return replace(with_tables(fitted, self.fixed.tables), mean_row_eta=mean_row_eta)
