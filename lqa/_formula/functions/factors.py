"""The functions that make, recode and convert factors."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.messages import check_count, listing
from lqa._core.types import Floats, Ints
from lqa._data.factors import BOOLEANS_AS_TEXT, Factor, boolean_factor, level_label, with_training_levels
from lqa._formula.budget import LABEL, spend
from lqa._formula.functions.values import (
    IT,
    LABEL_LENGTH,
    State,
    as_factor,
    check_size,
    flag,
    is_text,
    labels_of,
    numeric,
)

# Beyond this many combinations of levels, only those that occur are listed.
_MAX_COMBINATIONS = 100_000
STRATA_SETTINGS = ("na.group", "shortlabel", "sep")
_TRUTHS = {text: float(text[0] in "Tt") for text in ("T", "TRUE", "true", "True", "F", "FALSE", "false", "False")}


def new_labels(labels: Any, count: int) -> tuple[str, ...]:
    """The labels that factor() gives to so many levels. A single one is numbered."""
    names = labels_of(labels)
    if len(names) == 1 < count:
        spend(count * (len(names[0]) + LABEL))
        names = tuple(f"{names[0]}{k + 1}" for k in range(count))
    if len(names) != count:
        raise ValueError(f"there are {count} levels but {len(names)} labels")
    return names


def factor(
    x: Any, levels: Any = None, labels: Any = None, exclude: Any = np.nan, ordered: Any = None, *, state: State
) -> Factor:
    made = as_factor(x)
    excluded = () if exclude is None else labels_of(exclude)
    if "NA" not in excluded:
        made = add_na(made, ifany=True)
    if levels is not None and len(set(labels_of(levels))) < len(labels_of(levels)):
        raise ValueError("levels has repeats. Give each level once")
    if levels is not None or set(excluded) - {"NA"}:
        listed = made.levels if levels is None else labels_of(levels)
        made = made.with_levels(tuple(level for level in listed if level not in excluded))
    if labels is not None:
        known = state.setdefault("levels", made.used_levels() if levels is None else made.levels)
        names = new_labels(labels, len(known))
        # A level that is new in prediction gets no label, so that it is reported as unseen.
        renamed = dict(zip(known, names, strict=True))
        made = replace(made, levels=tuple(renamed.get(level, f"{level} (no label)") for level in made.levels))
        made = replace(made, is_number=not is_text(labels))
        made = made.with_levels(tuple(dict.fromkeys((*names, *made.used_levels()))))
    return made if ordered is None else replace(made, ordered=flag("ordered", ordered))


def ordered(x: Any, levels: Any = None, labels: Any = None, exclude: Any = np.nan, *, state: State) -> Factor:
    return factor(x, levels, labels, exclude, True, state=state)


def relevel(x: Any, ref: Any, *, state: State) -> Factor:
    made = as_factor(x)
    if "ref" not in state:
        # As in R, a number is a position; one that is no position may still be a level.
        by_position = not isinstance(ref, str) and 1 <= ref <= len(made.levels)
        state["ref"] = made.levels[int(ref) - 1] if by_position else level_label(ref)
        if state["ref"] not in made.levels:
            raise ValueError(f"ref = {ref!r} is not one of the levels {listing(made.levels)}")
    return made.with_levels((state["ref"], *(level for level in made.levels if level != state["ref"])))


def hashed(x: Any, levels: Any) -> Factor:
    """formulaic's buckets. It hashes the levels' labels, so that 2 and 2.0 meet, and a missing value stays one."""
    from formulaic.transforms import TRANSFORMS  # slow to import

    made, count = as_factor(x), check_count("levels", levels)
    check_size(count)
    spend(count + len(made.levels), price=LABEL)
    labels = ("False", "True") if made.is_boolean else made.levels
    buckets = TRANSFORMS["hashed"](labels, count).tolist() if labels else []
    made = made.recoded(buckets, tuple(map(str, range(count))))
    return Factor(made.codes, made.levels, is_hashed=True)


def droplevels(x: Any, exclude: Any = ()) -> Factor:
    made, excluded = as_factor(x), labels_of(exclude)
    return made.with_levels(tuple(level for level in made.used_levels() if level not in excluded))


def add_na(x: Any, ifany: Any = False) -> Factor:
    made = as_factor(x)
    if flag("ifany", ifany) and (made.codes >= 0).all():
        return made
    made = made.with_levels(tuple(dict.fromkeys((*made.levels, "NA"))))
    return replace(made, codes=np.where(made.codes < 0, made.levels.index("NA"), made.codes))


def crossed(factors: list[Factor], separator: str, drop: bool, last_fastest: bool) -> Factor:
    """One level for each combination of levels; missing where any is."""
    slow_first = factors if last_fastest else factors[::-1]
    spend(max(each.codes.size for each in factors), len(factors) / 2)
    codes = np.array(np.broadcast_arrays(*(each.codes for each in slow_first)))
    sizes, is_all_working = [len(each.levels) for each in slow_first], (codes >= 0).all(axis=0)
    cell: Ints = np.full(codes.shape[1], -1)
    if drop or math.prod(sizes) > _MAX_COMBINATIONS:
        rank = np.zeros(np.count_nonzero(is_all_working), dtype=np.int64)
        for row, size in zip(codes[:, is_all_working], sizes, strict=True):
            rank = pd.factorize(rank * size + row, sort=True)[0].astype(np.int64)
        cell[is_all_working] = rank
        _spend_on_names(codes.shape[1], factors, separator)
        combinations: Any = codes[:, is_all_working][:, np.unique(rank, return_index=True)[1]].T.tolist()
    else:
        cell[is_all_working] = np.ravel_multi_index(tuple(codes[:, is_all_working]), sizes)
        _spend_on_names(math.prod(sizes), factors, separator)
        combinations = itertools.product(*map(range, sizes))
    names = ([each.levels[k] for each, k in zip(slow_first, row, strict=True)] for row in combinations)
    return Factor.of(cell, [separator.join(name if last_fastest else name[::-1]) for name in names])


def _separator(sep: Any) -> str:
    if not np.isscalar(sep):
        raise ValueError("sep must be one piece of text")
    return str(sep)


def _spend_on_names(count: int, factors: list[Factor], separator: str) -> None:
    length = sum(max(map(len, each.levels), default=0) + len(separator) for each in factors)
    spend(count, (len(factors) + length / LABEL_LENGTH) / 2, 2 * LABEL)


def interaction(*items: Any, drop: Any = False, sep: Any = ".", lex_order: Any = False) -> Factor:
    return crossed(
        [as_factor(item) for item in items], _separator(sep), flag("drop", drop), flag("lex.order", lex_order)
    )


def strata(*items: Any, na_group: Any = False, shortlabel: Any = None, sep: Any = ", ", **named: Any) -> Factor:
    """`shortlabel` and `sep` shape only the labels of columns, which `strata_labels` writes."""
    flag("shortlabel", shortlabel or False)
    _separator(sep)
    factors = [as_factor(item) for item in (*items, *named.values())]
    if not factors:
        raise ValueError("it names no variable. Write it like strata(site)")
    if flag("na.group", na_group):
        factors = [add_na(each, ifany=True) for each in factors]
    return crossed(factors, ", ", drop=True, last_fastest=True)


def paste(*items: Any, sep: Any = " ") -> Any:
    joined = crossed(
        [add_na(item, ifany=True) for item in items], _separator(sep), drop=True, last_fastest=True
    ).as_text()
    is_constant = all(np.isscalar(item) or isinstance(item, list) for item in items)
    return list(labels_of(joined)) if is_constant else joined


def paste0(*items: Any) -> Any:
    return paste(*items, sep="")


def as_character(x: Any) -> Any:
    return list(labels_of(x)) if isinstance(x, list) else as_factor(x).as_text()


def _number_or_nan(text: str) -> float:
    if text in BOOLEANS_AS_TEXT:
        return float(BOOLEANS_AS_TEXT.index(text))
    try:
        return float(text)
    except ValueError:
        return np.nan


def as_numeric(x: Any, *, state: State) -> Any:
    # Whether it is a factor is decided in training: a level from a dict is text even if its column was a factor.
    is_factor = isinstance(x, Factor) and (is_text(x) or x.is_declared) and not x.is_text
    levels = state.setdefault("levels", x.levels if is_factor else None)
    if levels is None and not is_text(x):
        return numeric(x)
    made = as_factor(x)
    if levels is None:
        return made.spread([_number_or_nan(level) for level in made.levels])
    return with_training_levels(made, tuple(levels), IT).spread(np.arange(1.0, len(levels) + 1))


def as_integer(x: Any, *, state: State) -> Floats:
    return np.trunc(as_numeric(x, state=state))


def as_logical(x: Any) -> Factor:
    made = as_factor(x) if is_text(x) else None
    values = numeric(x) if made is None else made.spread([_TRUTHS.get(level, np.nan) for level in made.levels])
    return boolean_factor(values != 0, np.isnan(values))
