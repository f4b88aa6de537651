"""The tariff that users combine, edit and file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from lqa._core.cached import cached_property
from lqa._core.messages import DataWarning, check_number, listing, muted, warn
from lqa._data.factors import level_label
from lqa._data.misreadings import as_seen
from lqa._data.tables import Table, is_table
from lqa._export import files
from lqa._export.content import describe
from lqa._export.rating.holder import HoldsTables
from lqa._export.rating.ratings import Rating, with_origins
from lqa._export.rating.workbook import Editable, write_workbook
from lqa._export.reading import Saved, opened
from lqa._export.tariff.cells import Cell, EditedRows
from lqa._export.tariff.explaining import explanation
from lqa._export.tariff.frames import Notation, change_in_words, frame_of
from lqa._export.tariff.opening import open_pages
from lqa._export.tariff.reading_tables import read_table, refuse_row_numbers
from lqa._export.tariff.reading_workbooks import hidden_model, read_rates
from lqa._families.family import Family, for_users
from lqa._model.model import Model
from lqa._model.rates import banding, edits
from lqa._model.rates.assembly import model_of_rates
from lqa._model.rates.product import product
from lqa._model.rates.sides import NoSuchRow
from lqa._model.rates.tables import Rates, RateTable, rates_of
from lqa._report.numbers import number, table


@dataclass(frozen=True, eq=False, repr=False)
class Tariff(HoldsTables):
    """A base rate and a table of relativities for each predictor. It never changes: each edit gives a new tariff.

    Get one from ``fit.tariff()``, `from_excel` or `lqa.load`. ``frequency * severity`` is the
    product of two, and ``tariff * 1.05`` has a higher base rate. With another link than the log
    there are effects in place of relativities, and no product.

    Attributes
    ----------
    base_rate : float
        The mean where every relativity is 1 and the offset is 0.
    tables : mapping
        A data frame for each predictor.
    history : list of str
        The steps that made it.

    Examples
    --------
    >>> from lqa.smurf import glmsmurf
    >>> data = {"claims": [1, 3, 4, 4], "region": ["coast", "coast", "hills", "hills"]}
    >>> tariff = glmsmurf("claims ~ region", "poisson", data, lambda_=0).tariff()
    >>> edited = tariff.with_relativities("region", {"hills": 1.5}) * 1.05
    >>> edited.tables["region"]
       level  relativity
    0  coast         1.0
    1  hills         1.5
    >>> edited.predict({"region": ["coast", "hills"]}).round(2)
    array([2.1 , 3.15])
    """

    _model: Model
    _history: tuple[str, ...]
    _fitted_dispersion: float | None = None  # for the bars of a plot, while the response is still the fit's

    __array_ufunc__ = None  # so that NumPy's numbers leave a product to `__rmul__`

    @cached_property
    def _rates(self) -> Rates:
        return rates_of(self._model)

    @property
    def _notation(self) -> Notation:
        return Notation(self._model.family)

    def _after(self, rates: Rates, *steps: str) -> "Tariff":
        is_same_response = rates.response == self._rates.response
        return tariff_of(rates, [*self._history, *steps], self._fitted_dispersion if is_same_response else None)

    # What it holds

    @property
    def base_rate(self) -> float:
        """The mean where every relativity is 1 and the offset is 0."""
        return float(self._notation.mean(self._rates.base))

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        """A copy of each predictor's table, by name. To change one, pass it to `with_relativities`.

        Each has `level` and `relativity`, or `effect` with another link than the log. Bins also have
        `from` and `to`, and a curve has its knots in `at`. A pair has those for each predictor.
        """
        return MappingProxyType({each.name: frame_of(each, self._notation) for each in self._rates.tables})

    @property
    def history(self) -> list[str]:
        """The steps that made it, in words."""
        return list(self._history)

    @property
    def family(self) -> Family:  # type: ignore[override]
        """The family that scores it. That of a product of two fits is ``tweedie(1.5)``."""
        return for_users(self._model.family)

    def predict(  # type: ignore[override]
        self, newdata: Any, newoffset: Any = None, type: str = "response", *, unseen: str = "error"
    ) -> Any:
        """Price new rows.

        Parameters
        ----------
        newdata, newoffset, unseen
            As for `SmurfFit.predict`.
        type : {"response", "link", "terms"}
            The mean, with any offset; the linear predictor; or each table's effect.

        Returns
        -------
        numpy.ndarray or pandas.DataFrame
            One value for each row, or a frame for "terms".
        """
        return super().predict(newdata, newoffset, type, unseen=unseen)

    def explain(self, row: Any, *, offset: Any = None, unseen: str = "error") -> pd.DataFrame:
        """Show how one row's price comes about.

        Parameters
        ----------
        row : dict, Series or data frame
            The one row.
        offset, unseen
            As `newoffset` and `unseen` of `predict`.

        Returns
        -------
        pandas.DataFrame
            A line for the base rate, any offset, and each table. It has the `predictor`, the row's
            `value`, its `relativity` or `effect`, and the `running` price, which ends at the
            prediction.
        """
        return explanation(self._model, self._rates, row, offset, unseen)

    # Edits

    def __mul__(self, other: "Tariff | float") -> "Tariff":
        if isinstance(other, HoldsTables) and not isinstance(other, Tariff):
            raise TypeError("A tariff is multiplied by a tariff or a number, and not by a fit. Take fit.tariff().")
        if not isinstance(other, Tariff | Real):
            return NotImplemented
        for link in {each._model.family.link for each in (self, other) if isinstance(each, Tariff)} - {"log"}:
            raise ValueError(f"A product needs the log link, and a tariff here has the {link} link. Fit with the log.")
        if not isinstance(other, Tariff):
            factor = check_number("The factor", other, above=True)
            rates = replace(self._rates, base=self._rates.base + float(np.log(factor)))
            return self._after(rates, f"Multiplied the base rate by {factor:.15g}.")
        steps = [f"In another tariff: {step}" for step in other._history]
        return self._after(product(self._rates, other._rates), *steps, "Multiplied by that other tariff.")

    __rmul__ = __mul__

    def with_relativities(self, predictor: str, relativities: Any) -> "Tariff":
        """Change some of a table's relativities, put an edited table in its place, or add a table.

        The base rate stays. With another link than the log, the values are effects.

        Parameters
        ----------
        predictor : str
            One of the names in `tables`. For a new table, the column that it is looked up by.
        relativities : dict, Series or data frame
            A dict or a Series changes the rows that it names: by level, by a number in the bin, at
            a knot that may be new, or for a pair by a tuple. A data frame like those of `tables` is
            the whole table, and may add levels or move edges.

        Returns
        -------
        Tariff
            The new tariff.
        """
        rates, notation = self._rates, self._notation
        if not isinstance(predictor, str):
            raise TypeError(f"predictor must be the name of a table, not {predictor!r}.")
        old = next((each for each in rates.tables if each.name == predictor), None)
        if isinstance(relativities, Mapping | pd.Series):
            refuse_row_numbers(relativities, old, notation)
            new = self._with_rows(predictor, list(relativities.items()))
        elif is_table(relativities):
            new = read_table(EditedRows.of_frame(relativities, predictor), predictor, old, notation)
        else:
            raise TypeError(
                f"relativities must be a dict, a Series or a data frame, not {type(relativities).__name__}."
            )
        _warn_of_namesakes(rates, predictor, is_new=old is None)
        step = change_in_words(old, new, notation) or f"Gave {predictor} the {notation.column} that it had in each row."
        return self._after(edits.with_edited(rates, new), step)

    def _with_rows(self, predictor: str, given: Sequence[tuple[Any, Any]]) -> RateTable:
        notation, effects = self._notation, []
        for key, value in given:
            where = f"The {notation.column} for {key!r}"
            if not pd.api.types.is_scalar(value):
                raise TypeError(f"{where} must be one number. Pass a whole table as a data frame.")
            effects.append((key, notation.effect(Cell(value, where).number(), where)))
        try:
            return edits.with_effects(self._rates, predictor, effects)
        except NoSuchRow as error:
            raise ValueError(f"{error} To add it, pass a whole table as a data frame.") from None

    def rebased(self, values: Mapping[str, Any]) -> "Tariff":
        """State the relativities against other bases. The base rate takes up the difference, so no price changes.

        Parameters
        ----------
        values : dict
            By predictor, the level or the number that is to have the relativity 1. So has a pair,
            where both of its predictors are named.

        Returns
        -------
        Tariff
            The new tariff.
        """
        if not isinstance(values, Mapping | pd.Series):
            raise TypeError(f"values must be a dict like {{'age': 45}}, not {values!r}.")
        bases = ", ".join(f"{name} = {level_label(value)}" for name, value in values.items())
        return self._after(edits.rebased(self._rates, dict(values)), f"Rebased on {bases or 'nothing'}.")

    def banded(
        self, predictor: str, edges: Any, data: Any, *, weights: Any = None, offset: Any = None, unseen: str = "error"
    ) -> "Tariff":
        """Turn a curve into bins, each with the one relativity that keeps its rows' expected total.

        Parameters
        ----------
        predictor : str
            A curve, a plain number, or bins. Its pairs stay as they are.
        edges : array_like or int
            The edges, or a count of quantile bins. Bins are closed on the right, and the outer ones
            are open-ended.
        data : data frame
            The rows whose totals are kept. They need no response.
        weights, offset : array_like or str, optional
            Those of `data`; by default the columns that the fit named.
        unseen : {"error", "reference", "nan"}
            As for `predict`.

        Returns
        -------
        Tariff
            The new tariff.
        """
        rates = banding.banded(self._model, self._rates, predictor, edges, Table(data), weights, offset, unseen)
        bands = ", ".join(rates[predictor].sides[0].labels)
        return self._after(rates, f"Banded {predictor} into {bands}, keeping each band's expected total.")

    def only(self, *predictors: str) -> "Tariff":
        """Take some tables alone, without the base rate or the offset: to multiply by, or to fit with as ``fixed=``.

        Parameters
        ----------
        *predictors : str
            Their names in `tables`. A pair is taken only if it is named.

        Returns
        -------
        Tariff
            The new tariff, which predicts the product of those relativities.
        """
        if not predictors or not all(isinstance(name, str) for name in predictors):
            raise TypeError("only takes the names of one or more tables, as in only('region', 'age').")
        step = f"Kept only {', '.join(predictors)}, without the base rate or any offset."
        return self._after(edits.only(self._rates, predictors), step)

    # Files

    def _content(self) -> dict[str, Any]:
        fitted = {"history": self._history, "nobs": self._rates.recipe.n_training_rows}
        fitted |= {} if self._fitted_dispersion is None else {"dispersions": [self._fitted_dispersion]}
        return describe("tariff", fitted, {"penalized": self._model})

    def save(self, path: Any) -> None:
        """Write the tariff and its history as JSON. `lqa.load` reads it, also in any later release.

        Parameters
        ----------
        path : str or pathlib.Path
            The file. One that is there stays until the new one is complete.
        """
        files.write(self._content(), path)

    def _write_workbook(self, path: Any, rate: Callable[..., Rating], reest: bool) -> None:
        rating, shown = with_origins(rate(self)), self
        rates = edits.moved(
            self._rates, [(each.origin, each.shift if each.base is not None else 0) for each in rating.terms]
        )
        if rates is not self._rates:  # The hidden model must be the one that the cells show.
            shown = self._after(rates, "Rebased for a workbook, on the levels and numbers that its rows have most.")
            with muted():
                rating = rate(shown, "reference")
        editable = Editable(shown._history, files.encoded(shown._content()))
        write_workbook(rating, shown._model.layout, {"family": repr(self.family)}, path, editable)

    @staticmethod
    def from_excel(path: Any, functions: Mapping[str, Callable[..., Any]] | None = None) -> "Tariff":
        """Read back the workbook of a tariff's `to_excel`, with its edits. It needs the ``excel`` extra.

        The base rate, each `relativity`, added levels and moved edges are read, and `history` lists
        what has changed. What cannot be read is an error that names the sheet and the cell.

        Parameters
        ----------
        path : str or pathlib.Path
            The file. It is trusted as little as a saved model.
        functions : dict, optional
            As for `lqa.load`.

        Returns
        -------
        Tariff
            The tariff that the sheets now show.
        """
        pages = open_pages(path)
        saved = opened(hidden_model(pages, path), path, functions)
        if saved.kind != "tariff":
            raise files.damaged(path, "its hidden model is no tariff")
        written = saved_tariff(saved)
        rates, changes = read_rates(pages, written._model, written._rates)
        steps = [f"In a workbook: {change}" for change in changes]
        return written._after(rates, *steps, f"Read from a workbook{'' if changes else ', unchanged'}.")

    # As the holder of a model

    def _held_model(self, reest: bool) -> Model:
        if reest:
            raise ValueError("A tariff has one set of relativities. For the re-estimate, take fit.tariff(reest=True).")
        return self._model

    def _dispersion(self, reest: bool) -> float | None:
        return self._fitted_dispersion

    def _training_totals(self, exposure: Any, reest: bool) -> None:
        return None

    def _predict_training(self, *_: Any) -> NoReturn:  # type: ignore[override]
        raise ValueError("A tariff holds no training rows. Pass the rows to predict.")

    def _training_survival(self, model: Model, times: Any) -> NoReturn:
        self._predict_training()

    def __repr__(self) -> str:
        rates, column = self._rates, self._notation.column
        values = [frame[column] for frame in self.tables.values()]
        columns = {
            "kind": [" × ".join(side.kind for side in each.sides) for each in rates.tables],
            "rows": [str(len(each)) for each in values],
            f"least {column}": [number(each.min(), 4) for each in values],
            "largest": [number(each.max(), 4) for each in values],
        }
        offsets = "".join(f", and {name}" for name in rates.offset_names)
        heading = f"Tariff with the {rates.family.link} link, the base rate {number(self.base_rate, 5)}{offsets}"
        return "\n".join(
            [heading, table([each.name for each in rates.tables], columns.items())] if values else [heading]
        )


def _warn_of_namesakes(rates: Rates, predictor: str, is_new: bool) -> None:
    """Warn of other tables that the user may have meant to change too."""
    if is_new and (alike := [each.name for each in rates.tables if as_seen(each.name) == as_seen(predictor)]):
        warn(f"{predictor!r} is added beside the table {alike[0]!r}. To replace that one, spell it so.", DataWarning)
    if not is_new and (further := [each.name for each in rates.of_predictor(predictor)[1:]]):
        warn(
            f"{predictor!r} is also priced by {listing(further)}, which stays as it is, so these are not its whole "
            "relativities. Edit that too; or, for a number, make one table of both with banded().",
            DataWarning,
        )


def tariff_of(rates: Rates, history: Sequence[str], dispersion: float | None) -> Tariff:
    model = model_of_rates(rates)
    if not np.isfinite(model.coefficients).all():
        raise ValueError("The tariff's effects overflow. Rebase it nearer to the numbers that it prices.")
    return Tariff(model, tuple(history), dispersion)


def saved_tariff(saved: Saved) -> Tariff:
    (dispersion,) = saved.fitted.get("dispersions", [None])
    return Tariff(saved.estimates["penalized"], tuple(saved.fitted["history"]), dispersion)
