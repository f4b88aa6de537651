"""The plot of each fold's effects. Folds have knots and levels of their own, so all are read at the same rows."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lqa._core import matrices
from lqa._core.messages import muted
from lqa._core.types import Floats, Ints
from lqa._data.columns import as_column
from lqa._data.factors import MISSING_LEVEL
from lqa._data.given import Given
from lqa._data.tables import Table
from lqa._export.rating.axes import Places, at_numbers, by_name, drawable
from lqa._export.rating.effects import LETTERS_PER_INCH, frame_effects, share_axis
from lqa._export.rating.panels import as_drawn
from lqa._formula.encoder import FormulaEncoder
from lqa._model.model import Model
from lqa._report.plots import text_legend
from lqa._report.scales import SQUEEZED_NOTE, Scale

_MAX_PANELS, _MAX_LEVELS, _MAX_NAMED_FOLDS = 24, 30, 15
# A number is read at these quantiles. Beyond them a few far values would squeeze all others into a corner.
_QUANTILES = np.linspace(0.005, 0.995, 100)
# So many rows say which predictors matter most.
_SAMPLE = 500
_MAX_DOTS = 5  # A number with so few values may be a code, and gets no line.
_RARE = 0.005  # a share of the rows
_PANEL_WIDTH, _PANEL_HEIGHT = 3.8, 2.7


class _Points(NamedTuple):
    """Where a column's effect is read: at a row for each of the places, which stands for a share of all rows."""

    rows: Ints
    shares: Floats
    places: Places


def _columns_read(model: Model) -> dict[str, list[str]]:
    """The columns of the data that each term reads."""
    encoder, names = model.layout.encoder, list(model.parameters.term_spans())
    if encoder is None:
        return {name: [name] for name in names}
    if not isinstance(encoder, FormulaEncoder):
        patterns = {column: re.compile(rf"(?<![\w.]){re.escape(column)}(?![\w.(])") for column in encoder.columns}
        return {name: [column for column, pattern in patterns.items() if pattern.search(name)] for name in names}
    known = set(encoder.columns)
    read = {node.label: [name for name in node.names() if name in known] for node in encoder.recipe.variables}
    return {
        name: list(dict.fromkeys(column for coding in term for column in read[coding.label]))
        for name, term in zip(names, encoder.terms, strict=True)
    }


def _effects(model: Model, table: Table, rows: Ints) -> tuple[dict[str, Floats], list[str]]:
    """The effect of each column that has any, at these rows; and the terms that read no single column."""
    with muted():  # the validation has warned of these rows
        x = model.layout.new_rows(table.take(rows), 0, "data", unseen="nan").x
    effects: dict[str, Floats] = {}
    others, slopes, read = [], model.coefficients[model.parameters.slopes], _columns_read(model)
    for name, span in model.parameters.term_spans().items():
        if not slopes[span].any():
            continue
        if len(read[name]) != 1 or read[name][0] not in table:
            others.append(name)
            continue
        block = matrices.columns(x, span)
        effect = np.where(matrices.incomplete_rows(block), np.nan, matrices.times(block, slopes[span]))
        effects[read[name][0]] = effects.get(read[name][0], 0.0) + effect
    return effects, others


def _points(values: Any, kept: Ints) -> _Points:
    factor: Any = as_column(values, "data", as_levels=True)[kept]
    codes, first, counts = np.unique(factor.codes, return_index=True, return_counts=True)
    is_known, known = codes >= 0, np.flatnonzero(factor.codes >= 0)
    apart = [MISSING_LEVEL] * (not is_known.all())
    is_declared = isinstance(getattr(values, "dtype", None), pd.CategoricalDtype)
    if factor.is_number and not factor.is_boolean and not is_declared and len(known):
        numbers = pd.Series(values).astype(float).to_numpy()[kept]
        known = known[np.isfinite(numbers[known])]
        ordered = known[np.argsort(numbers[known], kind="stable")]
        read = ordered if len(codes) <= _MAX_LEVELS else ordered[(_QUANTILES * (len(ordered) - 1)).round().astype(int)]
        distinct, place, times = np.unique(numbers[read], return_index=True, return_counts=True)
        rows, sizes, places = read[place], times * len(known) / len(read), at_numbers(distinct, apart)
    else:
        shown = np.sort(np.argsort(-counts[is_known], kind="stable")[:_MAX_LEVELS])
        rows, sizes = first[is_known][shown], counts[is_known][shown].astype(float)
        remark = f"the {len(shown)} commonest of {is_known.sum()} levels" * bool(len(shown) < is_known.sum())
        places = by_name([*(factor.levels[code] for code in codes[is_known][shown]), *apart], remark=remark)
    shares = np.append(sizes, counts[~is_known])
    return _Points(kept[np.append(rows, first[~is_known])], shares / shares.sum(), places)


def _by_importance(models: Sequence[Model], table: Table, kept: Ints) -> tuple[list[str], list[str]]:
    """The columns that have an effect in any model, the largest first; and the other terms that have one."""
    sample, sizes, others = kept[:: max(len(kept) // _SAMPLE, 1)], dict[str, float](), []
    for model in models:
        effects, of_several = _effects(model, table, sample)
        others += of_several
        for column, effect in effects.items():
            known = effect[np.isfinite(effect)]
            sizes[column] = sizes.get(column, 0.0) + (np.abs(known - known.mean()).mean() if len(known) else 0.0)
    return sorted(sizes, key=lambda column: -sizes[column]), list(dict.fromkeys(others))


def _centred(models: Sequence[Model], table: Table, points: dict[str, _Points]) -> dict[str, Floats]:
    """Each column's effects, as models x points. A model that has dropped the column has 0, and a lost level NaN."""
    rows = np.unique(np.concatenate([each.rows for each in points.values()]))
    by_model, centred = [_effects(model, table, rows)[0] for model in models], {}
    for column, (at, shares, _) in points.items():
        effects = np.array([each.get(column, np.zeros(len(rows)))[np.searchsorted(rows, at)] for each in by_model])
        is_known = np.isfinite(effects)
        with np.errstate(invalid="ignore"):
            centred[column] = effects - (np.where(is_known, effects, 0) @ shares / (is_known @ shares))[:, None]
    return centred


def _common_scale(effects: dict[str, Floats], points: dict[str, _Points]) -> Scale:
    """It is even for the model of all rows where those are not rare, so that one wild fold flattens no panel."""
    bulk = [effects[column][-1, each.shares >= _RARE] for column, each in points.items()]
    return Scale.of(np.concatenate([[0.0], *bulk]), np.concatenate([each.ravel() for each in effects.values()]))


def draw_fold_effects(whole: Model, by_fold: Sequence[tuple[str | None, Model]], given: Given) -> Any:
    """Each fold's model comes with the group that it lacks, if the folds are single groups."""
    import matplotlib.pyplot as plt

    table, kept, models = given.table, given.kept, [*(model for _, model in by_fold), whole]
    assert table is not None and kept is not None
    if whole.parameters.classes:
        raise ValueError(
            "plot_effects does not take a multinomial model, which has effects for each class. See selected."
        )
    columns, others = _by_importance(models, table, kept)
    if not columns:
        raise ValueError(
            "No fold has an effect of a single column of the data, so there is none to draw. See selected."
        )
    points = {column: _points(table[column], kept) for column in columns[:_MAX_PANELS]}
    effects, link = _centred(models, table, points), whole.family.link
    scale = _common_scale(effects, points)

    across = 2 if len(points) == 4 else min(len(points), 3 if len(points) <= 9 else 4)
    down, width = -(-len(points) // across), _PANEL_WIDTH * across + 1.6
    left_out = ", ".join([*others, *columns[_MAX_PANELS:]])
    note = textwrap.wrap(f"Not drawn: {left_out}" if left_out else "", int(LETTERS_PER_INCH * width), max_lines=3)
    note += [SQUEEZED_NOTE] * scale.is_squeezed
    figure = plt.figure(figsize=(width, _PANEL_HEIGHT * down + 0.2 * len(note) + 0.3), layout="constrained")
    are_named = len(by_fold) <= _MAX_NAMED_FOLDS and by_fold[0][0] is not None
    colours = [*(plt.get_cmap("viridis")(np.linspace(0, 0.8, len(by_fold))) if are_named else ["C0"] * len(by_fold))]
    for position, (column, each) in enumerate(points.items(), 1):
        ax = figure.add_subplot(down, across, position)
        handles = _draw_panel(ax, each.places, as_drawn(effects[column], link == "log"), colours)
        frame_effects(ax, scale, link)
        share_axis([ax], each.places)
        ax.set_title(drawable(column), parse_math=False, fontsize=10, fontweight="bold", loc="left")
    labels = [drawable(f"without {group}") for group, _ in by_fold] if are_named else ["each fold"]
    text_legend(figure, [*handles[: len(labels)], handles[-1]], [*labels, "all rows"], loc="outside right upper")
    if note:
        figure.supxlabel(drawable("\n".join(note)), x=0.01, ha="left", fontsize=9, parse_math=False)
    return figure


def _draw_panel(ax: Any, places: Places, effects: Floats, colours: Sequence[Any]) -> list[Any]:
    """The last of the `effects` are those of all rows. Levels are dots, with the folds side by side."""
    count = 0 if places.names or places.n_in_line <= _MAX_DOTS else places.n_in_line
    handles, widths = [], places.highs - places.lows
    for line, colour, shift in zip(effects[:-1], colours, np.linspace(-0.2, 0.2, len(colours)), strict=True):
        handles += ax.plot(places.middles[:count], line[:count], color=colour, alpha=0.6, linewidth=1)
        ax.plot((places.middles + shift * widths)[count:], line[count:], "o", color=colour, alpha=0.6, markersize=3)
    handles += ax.plot(places.middles[:count], effects[-1, :count], color="black", linewidth=1.6, zorder=3)
    ax.plot(places.middles[count:], effects[-1, count:], "_", color="black", markersize=12, zorder=3)
    return handles
