"""A fit as tables by predictor, with a base rate: what the rating table, the workbook and the plot show."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lqa._core.messages import DataWarning, choose, listing, warn
from lqa._core.types import Floats
from lqa._families.dispersion import within_policy
from lqa._families.rules import FamilyRules
from lqa._formula.coding import Coding
from lqa._formula.encoder import FormulaEncoder
from lqa._formula.intervals import Intervals, intervals_of
from lqa.smurf._clusters import cluster_keys
from lqa.smurf._estimate import Estimate
from lqa.smurf._exposure import TOTALS, Extent, Sums, moments_of
from lqa.smurf._terms.base import Term, TermMoments

# Beyond this, a relativity is at the end of what a float or a cell holds.
_MAX_EFFECT = 600.0


class Side(NamedTuple):
    """One of a term's predictors, with the levels or knots that its table runs through."""

    name: str
    levels: tuple[str, ...]  # if it `has_gap`, the last is that of missing values
    knots: Floats | None = None
    intervals: Intervals | None = None
    has_gap: bool = False

    @property
    def n_known(self) -> int:
        return len(self.levels) - self.has_gap

    @property
    def ends(self) -> Floats | None:
        """For bins, those of each level that is not missing: levels x (from, to)."""
        if self.intervals is None:
            return None
        position = np.array([self.intervals.labels.index(level) for level in self.levels[: self.n_known]], dtype=int)
        return np.column_stack((self.intervals.edges[position], self.intervals.edges[position + 1]))


class Rates(NamedTuple):
    """Of one term."""

    term: Term
    has_codes: bool  # or else its rows are numeric columns, whose effects are for each unit
    sides: list[Side]  # the slowest first
    table: pd.DataFrame  # for each of the `tabulated`: level, cluster, effect, the `TOTALS` and variance
    bands: pd.DataFrame  # for each of the term's `bands`: the `TOTALS`, variance and the mean number
    moments: TermMoments
    extent: Extent
    importance: float  # see `TermSums`
    base: int | None  # the row of `table` whose effect has moved into the base rate
    shift: float  # that effect
    origin: float = 0.0  # of a number whose effect there has moved into the base rate, as its `shift`

    @property
    def is_dropped(self) -> bool:
        effects = self.table["effect"]
        return not effects.any() or (self.has_codes and effects.nunique() == 1)


class Tariff(NamedTuple):
    family: FamilyRules
    intercept: float
    rates: list[Rates]
    success: str | None  # the class whose probability a binomial model predicts, if it has a name

    @property
    def is_relative(self) -> bool:
        return self.family.link == "log"

    @property
    def base_rate(self) -> float:
        """NaN if no float holds it."""
        if self.is_relative and abs(self.intercept) > _MAX_EFFECT:
            return np.nan
        with np.errstate(all="ignore"):
            return float(self.family.mean(np.array([self.intercept]))[0])


def tariff_of(estimate: Estimate, sums: Sums, base: str) -> Tariff:
    portfolio, is_largest = estimate.portfolio, choose("base", base, ("reference", "largest")) == "largest"
    dispersion, encoder = within_policy(portfolio.family, sums.scatter), portfolio.data.layout.encoder
    by_term = (
        portfolio.data.x.has_codes,
        portfolio.parameters.spans,
        cluster_keys(estimate),
        moments_of(portfolio),
        sums.terms,
    )
    rates = []
    for term, has_codes, span, keys, moments, own in zip(portfolio.terms, *by_term, strict=True):
        levels, columns = term.tabulated(has_codes)
        effects = np.append(estimate.original[span], 0.0)[columns]
        totals = dict(zip(TOTALS, own.totals, strict=True))
        largest = term.largest(totals["exposure"]) if is_largest and has_codes else None
        shift = 0.0 if largest is None else float(effects[largest])
        cluster = pd.factorize(keys[columns])[0] if has_codes else columns
        listed = {"level": levels, "cluster": cluster, "effect": effects - shift}
        table = pd.DataFrame(listed | totals | {"variance": dispersion * own.variances})
        bands = pd.DataFrame(own.bands.T, columns=[*TOTALS, "variance", "number"])
        bands["variance"] *= dispersion
        bands["number"] /= bands["exposure"]
        sides = _sides(term, levels, encoder) if has_codes else []
        rates.append(Rates(term, has_codes, sides, table, bands, moments, own.extent, own.importance, largest, shift))
    intercept = float(portfolio.parameters.intercept(estimate.original)) + sum(own.shift for own in rates)
    classes = portfolio.data.layout.response_levels if portfolio.family.is_binomial else None
    return Tariff(portfolio.family, intercept, rates, classes[1] if classes else None)


def with_origins(tariff: Tariff) -> Tariff:
    """Numbers so far from 0 that the base rate and their relativities would overflow are measured from their middle."""
    numbers = {k: rates for k, rates in enumerate(tariff.rates) if not rates.has_codes and len(rates.bands)}
    at_mean = {k: abs(rates.table["effect"].iloc[0] * rates.moments.mean[0]) for k, rates in numbers.items()}
    if not (tariff.is_relative and tariff.family.has_intercept) or sum(at_mean.values()) < _MAX_EFFECT / 2:
        return tariff
    moved = {k: _from_its_middle(numbers[k]) for k, effect in at_mean.items() if effect > 1}
    warn(
        f"{listing(rates.term.name for rates in moved.values())} is so far from 0 that no cell could hold the base "
        f"rate. The workbook has its effect from {', '.join(f'{rates.origin:.15g}' for rates in moved.values())} on, "
        "as its rule says. To choose that origin, subtract it in the formula.",
        DataWarning,
    )
    intercept = tariff.intercept + sum(rates.shift for rates in moved.values())
    return tariff._replace(intercept=intercept, rates=[moved.get(k, rates) for k, rates in enumerate(tariff.rates)])


def _from_its_middle(rates: Rates) -> Rates:
    mean, deviation = rates.moments
    origin = round(float(mean[0]), -math.floor(math.log10(deviation[0])))
    return rates._replace(origin=origin, shift=origin * rates.table["effect"].iloc[0])


def _sides(term: Term, levels: Sequence[str], encoder: object) -> list[Side]:
    if not isinstance(encoder, FormulaEncoder):
        return [Side(term.name, tuple(levels))] if term.arity == 1 else []
    nodes = {node.label: node for node in encoder.recipe.variables}

    def side(name: str, own: tuple[str, ...], coding: Coding) -> Side:
        intervals = intervals_of(nodes[coding.label], encoder.recipe)
        is_merged = intervals is not None and len(set(intervals.labels)) < len(intervals.labels)
        intervals = None if is_merged or coding.knots is not None else intervals
        return Side(name, own, coding.knots, intervals, coding.has_gap_column)

    return [side(name, own, coding) for (name, own), coding in zip(term.axes, term.codings[::-1], strict=True)]


def per_exposure(totals: pd.DataFrame) -> pd.DataFrame:
    """With the observed and the fitted as rates."""
    exposure = totals["exposure"].where(totals["exposure"] > 0)
    return totals.assign(observed=totals["observed"] / exposure, fitted=totals["fitted"] / exposure)


def rating_table(tariff: Tariff) -> pd.DataFrame:
    columns, records = list(TOTALS), []
    for rates in tariff.rates:
        term, table = rates.term, rates.table
        clusters, totals, effects = (table[own].to_numpy() for own in ("cluster", columns, "effect"))
        rated = term.rated(tuple(table["level"]), term.showing(clusters, rates.base), totals, effects)
        records += [(term.name, levels, *totals, effect) for levels, totals, effect in rated]
    table = pd.DataFrame(records, columns=["predictor", "levels", *columns, "effect"]).astype({"rows": np.int64})
    table = per_exposure(table)
    with np.errstate(over="ignore"):
        table = table.assign(relativity=np.exp(table["effect"])) if tariff.is_relative else table
    table.attrs.update(intercept=tariff.intercept, base_rate=tariff.base_rate)
    return table
