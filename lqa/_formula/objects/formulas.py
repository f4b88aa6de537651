"""The dataset of a Formula or a ModelSpec, and its data."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lqa._core.distributed import refuse_distributed
from lqa._core.messages import DataWarning, check_flag, warn
from lqa._core.types import Matrix
from lqa._data.arrays import NamedMatrix
from lqa._data.columns import as_column, is_missing
from lqa._data.dataset import Dataset, checked_dataset
from lqa._data.from_formulaic import FORMULAIC_INTERCEPT, is_model_matrices
from lqa._data.layout import Layout
from lqa._data.response import NO_ROWS
from lqa._data.survival import Surv
from lqa._data.tables import Table
from lqa._families.rules import FamilyRules
from lqa._formula.objects import matrix
from lqa._formula.objects.encoder import SpecEncoder, response_of, rows_of
from lqa._formula.objects.names import Reads, factors_of, kind_of, names_of, rows_in
from lqa._formula.objects.variables import across_rows, check_levels, learnt_variable
from lqa._formula.rows import KeptRows, RowArguments
from lqa._formula.scope import caller_scope

_NO_ARGUMENTS = RowArguments()


def specs_of(given: Any) -> tuple[Any, Any]:
    """The specs of the left side, or None, and of the right. formulaic writes into a spec, so they are copies."""
    from formulaic import ModelSpec

    specs = given.model_spec if is_model_matrices(given) else given
    specs = ModelSpec.from_spec(specs)
    if isinstance(specs, ModelSpec):
        return None, copy.deepcopy(specs)
    sides = getattr(specs, "lhs", None), getattr(specs, "rhs", None)
    if not all(isinstance(side, ModelSpec) for side in sides) or len(specs) != 2:
        raise ValueError(
            "A formulaic formula must have one response and one right-hand side, without |. Drop the rest."
        )
    return copy.deepcopy(sides[0]), copy.deepcopy(sides[1])


def text_of(left: Any, right: Any) -> str:
    terms = [str(term) for term in right.formula]
    slopes = [term for term in terms if term != "1"]
    terms = (slopes or ["1"]) if "1" in terms else ["0", *slopes]
    return f"{'' if left is None else left.formula} ~ {' + '.join(terms)}".strip()


def formula_text(given: Any) -> str:
    return text_of(*specs_of(given))


def two_sides_of(given: Any) -> tuple[Any, Any]:
    left, right = specs_of(given)
    if left is None:
        raise ValueError(
            f"The formula {text_of(left, right)!r} has no response. Give it one, as in Formula('y ~ a'); or build its "
            "model matrix, and pass that with y."
        )
    return left, right


def warn_of_exp10(spec: Any, reads: Reads) -> None:
    from formulaic.transforms import TRANSFORMS

    if names_of(spec).get("exp10") and "exp10" not in reads.constants and TRANSFORMS["exp10"](2.0) != 100:
        warn("formulaic's exp10(x) is x**10 in this version. If you mean 10**x, write I(10**x).", DataWarning)


def missing_in(response: Any, name: str) -> Any:
    return is_missing(response if isinstance(response, Surv) else as_column(response, name, as_levels=True))


class SpecFrame(KeptRows):
    """The right-hand side on the rows that are complete, in it and in the `others`."""

    def __init__(
        self, spec: Any, table: Table | None, n_given: int, others: Mapping[str, Any], subset: Any, na_action: str
    ) -> None:
        super().__init__(table, n_given)
        if not n_given:
            raise ValueError(NO_ROWS)
        scope = caller_scope()
        reads = Reads.of_data(spec, table, scope, n_given)
        warn_of_exp10(spec, reads)
        columns = reads.columns_in(table, scope, n_given)
        reads = replace(reads, kinds={name: kind_of(column) for name, column in columns.items()})
        variables = [learnt_variable(factor, spec, columns, reads.constants, n_given) for factor in factors_of(spec)]
        missing = [(name, missing_in(values, name)) for name, values in others.items()]
        missing += [(variable.label, variable.missing) for variable in variables]
        self.keep_complete(missing, subset, "fail" if spec.na_action.value == "raise" else na_action)
        kept = variables if self.kept is None else [variable[self.kept] for variable in variables]
        categorical = [variable for variable in kept if variable.is_categorical]
        self.factors = {variable.label: variable.levels for variable in categorical}
        for variable in categorical:
            check_levels(variable)
        kept = [matrix.with_categories(variable, spec) for variable in kept]
        x, spec = matrix.built(spec, kept, n_given if self.kept is None else len(self.kept))
        for variable in categorical:
            matrix.with_categories(variable, spec)  # refuses what C(levels=) has left out
        left_out = matrix.intercept_of(spec)
        across = across_rows(variables, spec, columns, reads.constants)
        self.x = matrix.without_column(x, left_out)
        self.encoder = SpecEncoder(text_of(None, spec), spec, reads, left_out, None, across)


def spec_dataset(
    rows: KeptRows,
    x: Matrix,
    encoder: SpecEncoder,
    response: tuple[str, Any],
    family: FamilyRules,
    intercept: bool = True,
    arguments: RowArguments = _NO_ARGUMENTS,
) -> Dataset:
    """`x` has the slopes of the kept rows. `response` is its name, and its values in all the given rows."""
    (name, y), spec, left_out = response, encoder.spec, encoder.left_out
    layout = Layout(
        encoder.slopes,
        check_flag("intercept", intercept) and left_out is not None and family.has_intercept,
        encoder=encoder,
        terms=matrix.terms_of(spec, left_out),
        intercept_label=FORMULAIC_INTERCEPT,
    ).of_formula(arguments.weights, arguments.offset)
    y = rows.take(y if isinstance(y, Surv) else as_column(y, name, as_levels=family.response_kind == "class"))
    weights, offset = rows.per_row(arguments.weights, "weights"), rows.per_row(arguments.offset, "offset")
    dataset = checked_dataset(NamedMatrix(x, None, rows.index), y, family, layout, weights, offset, name)
    return replace(dataset, dropped=rows.dropped)


def formula_object_dataset(
    given: Any, data: Any, family: FamilyRules, intercept: bool, arguments: RowArguments
) -> tuple[Dataset, KeptRows]:
    left, right = two_sides_of(given)
    refuse_distributed("A formula of formulaic's", data, remedy="Write the formula as text.")
    table = None if data is None else Table(data)
    scope = caller_scope()
    n_given = _n_given(left, table, scope)
    reads = Reads.of_data(left, table, scope, n_given)
    name, y = str(left.formula), response_of(left, reads.columns_in(table, scope, n_given), reads.constants)
    frame = SpecFrame(right, table, n_given, {name: y}, arguments.subset, arguments.na_action)
    encoder = replace(frame.encoder, formula=text_of(left, right), left_side=(left, reads))
    return spec_dataset(frame, frame.x, encoder, (name, y), family, intercept, arguments), frame


def _n_given(left: Any, table: Table | None, scope: Mapping[str, Any]) -> int:
    names = list(names_of(left))
    if table is not None:
        return rows_of(table, names)
    return int(np.max([rows_in(scope.get(name)) or 0 for name in names], initial=0))
