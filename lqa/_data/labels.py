"""Arguments with a value for each column, given by position or by label. One function reads them all."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.messages import listing, suggestion
from lqa._core.types import Floats
from lqa._data.arrays import as_vector


class FromSeries(dict[Any, Any]):
    """The labels of a Series, which often come from another model that has more columns than ours."""


class Estimates(FromSeries):
    """Another model's estimates, whose labels may be foreign altogether. Then only their order is left to go by."""


def has_default_index(values: pd.Series) -> bool:
    return values.index.dtype.kind in "iu" and np.array_equal(values.index, np.arange(len(values)))


def labelled(values: Any, argument: str, kind: type[FromSeries] = FromSeries) -> Any:
    """A Series as a dict by label, or with a default index as a list. Anything else stays as it is."""
    if not isinstance(values, pd.Series):
        return values
    if values.index.has_duplicates:
        raise ValueError(f"{argument} repeats the label {values.index[values.index.duplicated()][0]!r}. Give it once.")
    return values.tolist() if has_default_index(values) else kind(values.items())


def by_label(
    given: Any,
    names: Sequence[str],
    argument: str,
    *,
    terms: Mapping[str, slice] | None = None,
    default: Any = None,
    unit: str = "column",
) -> Any:
    """One value for each of `names`.

    A key of a dict or Series is a name, a zero-based number, or one of `terms` with a value for all or for each of
    its columns. A column overrides its term. Without a `default`, every column needs a value.
    """
    given = labelled(given, argument)
    if not isinstance(given, Mapping):
        return _by_position(given, names, argument, unit)
    places = _places(given, names, terms or {})
    unknown = [key for key in given if key not in places]
    if isinstance(given, Estimates) and len(given) == len(names) and _is_foreign(given, places):
        return list(given.values())
    if unknown and not (isinstance(given, FromSeries) and default is None):
        kinds = f"{unit} or term" if terms else unit
        choices = dict.fromkeys([*(terms or ()), *names])
        raise ValueError(
            f"{argument} names {unknown[0]!r}, which is no {kinds}. {suggestion(unknown[0], choices)} "
            f"A number is a zero-based position, and a plain array goes by position."
        )
    found: dict[int, Any] = {}
    for key in sorted(places, key=lambda key: isinstance(places[key], int)):
        place, value = places[key], given[key]
        if isinstance(place, int):
            is_wrapped = terms is not None and isinstance(value, list | tuple | np.ndarray) and np.size(value) == 1
            found[place] = np.ravel(value)[0] if is_wrapped else value
        elif not isinstance(value, Mapping | pd.Series) and np.size(value) == 1:
            found.update(dict.fromkeys(range(place.start, place.stop), np.ravel(value)[0]))
        else:
            found.update(enumerate(by_label(value, names[place], f"{argument}[{key!r}]", default=default), place.start))
    absent = [name for j, name in enumerate(names) if j not in found]
    if absent and default is None:
        raise ValueError(
            f"{argument} has no entry for {listing(absent)}; its labels are {listing(given)}. "
            f"Label it by {unit}, or pass a plain array in {unit} order."
        )
    return [found.get(j, default) for j in range(len(names))]


def _by_position(values: Any, names: Sequence[str], argument: str, unit: str) -> Any:
    if len(values) != len(names):
        raise ValueError(
            f"{argument} has length {len(values)}, but there are {len(names)} to give: {listing(names, 4)}. "
            f"Give one value for each {unit}."
        )
    return values


def _is_number(key: Any) -> bool:
    return isinstance(key, int | np.integer) and not isinstance(key, bool)


def _is_foreign(given: Mapping[Any, Any], places: Mapping[Any, Any]) -> bool:
    """Whether no label is a name. Rising numbers are the rest of a default index, as after dropping the intercept."""
    keys = list(given)
    if all(map(_is_number, keys)):
        return len(places) < len(keys) and keys == sorted(keys)
    return not places


def _places(given: Mapping[Any, Any], names: Sequence[str], terms: Mapping[str, slice]) -> dict[Any, int | slice]:
    """The column, or the term's columns, of each key that means something."""
    known: dict[str, int | slice] = {**terms, **{name: j for j, name in enumerate(names)}}
    places = {key: known[str(key)] for key in given if str(key) in known}
    if len(places) == len(given):
        return places
    # A key may leave out the backquotes, and the spaces that R writes into a label.
    loosely = {_bare(name): place for name, place in known.items()}
    # Where columns are named by numbers, a number is a name.
    numbers = range(0 if any(name.isdecimal() for name in names) else len(names))
    for key in given.keys() - places.keys():
        place = int(key) if _is_number(key) and key in numbers else loosely.get(_bare(str(key)))
        if place is not None:
            places[key] = place
    return {key: places[key] for key in given if key in places}


def _bare(label: str) -> str:
    return label.replace("`", "").replace(" ", "").replace("'", '"')


def _with_our_intercept(given: Mapping[Any, Any], labels: Sequence[str]) -> Any:
    """If only the intercept's label is known, as for a bare matrix, a Series goes by position."""
    aliases = {"(Intercept)", "Intercept", "const"} - set(labels[1:])
    if isinstance(given, Estimates) and next(iter(given)) in aliases and given.keys().isdisjoint(labels[1:]):
        return list(given.values())
    renamed = {labels[0] if key in aliases else key: value for key, value in given.items()}
    return Estimates(renamed) if isinstance(given, Estimates) else renamed


def as_coefficients(values: Any, argument: str, size: int, intercept: bool, labels: Sequence[str] = ()) -> Floats:
    """With `labels`, a Series or dict is read by name. Its intercept may have any of the usual ones."""
    given = labelled(values, argument, Estimates) if labels else values
    if labels and isinstance(given, Mapping):
        if intercept:
            given = _with_our_intercept(given, labels)
        given = by_label(given, labels, argument, unit="coefficient")
    coefficients = as_vector(given, argument)
    if len(coefficients) != size:
        raise ValueError(
            f"{argument} has length {len(coefficients)}, but the model has {size} coefficients"
            f"{', the intercept first' if intercept else ''}. Give one value for each."
        )
    return coefficients
