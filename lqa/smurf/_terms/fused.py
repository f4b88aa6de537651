"""Terms that fuse the levels of a factor. Their summands are in R's order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg as dense
from scipy import sparse

from lqa._core.matrices import dense as as_dense
from lqa._core.messages import DataWarning, listing, warn
from lqa._core.types import Bools, Floats, Ints
from lqa._data.arrays import as_matrix
from lqa._data.factors import MISSING_LEVEL, level_label
from lqa._model.building import columns_without
from lqa._model.interactions import REFERENCE
from lqa._model.neighbours import Unobserved
from lqa._model.ranges import order_by_numbers
from lqa.smurf._terms.base import PenalizedTerm, no_positions, refuse_many_columns
from lqa.smurf._terms.penalty import Component, PenaltyBuilder, TermWeights
from lqa.smurf._terms.requests import Described, Request, Variable
from lqa.smurf._terms.shrinking import labels_of, reference_of

MAX_ALL_PAIRS_LEVELS = 1000
# An eigenvalue of a graph's Laplacian below this is that of a shift of connected levels.
_NULL_EIGENVALUE = 1e-9


@dataclass(frozen=True, eq=False)
class Differences(PenalizedTerm):
    """Summand k is |b[head[k]] - b[tail[k]]|, where the column -1 is 0."""

    reads_codes = True

    head: Ints = field(default_factory=no_positions)
    tail: Ints = field(default_factory=no_positions)

    @classmethod
    def refuse_numbers(cls, request: Request) -> None:
        name = next((variable.name for variable in request.variables if not variable.is_factor), None)
        if name is not None:
            raise ValueError(
                f"{cls.pen} fuses levels, but {name!r} is numeric. Give it bins=, or write factor({name})."
            )

    @property
    def summands(self) -> list[str]:
        with_column = [level for level, column in zip(self.levels, self.column_of_level, strict=True) if column >= 0]
        named = (*with_column, "0" if self.keeps_every_level else self.levels[self.reference])  # column -1 is last
        return [f"{named[later]} - {named[earlier]}" for later, earlier in zip(self.head, self.tail, strict=True)]

    @property
    def weight_count(self) -> int:
        return len(self.head)

    def sizes(self, b: Floats, squares: Mapping[Any, float]) -> Floats:
        padded = np.append(b, 0.0)
        return np.abs(padded[self.head] - padded[self.tail])

    def balance(self, counts: Floats, n_rows: int) -> Floats | float:
        """The factors follow the sizes of a summand's two levels (Gertheiss and Tutz 2010)."""
        sizes = np.append(counts, max(n_rows - counts.sum(), 0))
        share = 1 if self.is_in_line else self.size / max(len(self.head), 1)
        return np.sqrt((sizes[self.head] + sizes[self.tail]) / n_rows) * share

    def components(self, mean: Floats) -> list[Component]:
        if not self.size:
            return []
        links = np.zeros((self.size + 1,) * 2)
        links[self.head, self.tail] = links[self.tail, self.head] = 1
        values, vectors = dense.eigh((np.diag(links.sum(axis=0)) - links)[:-1, :-1])
        is_free = values < _NULL_EIGENVALUE
        scaled = vectors[:, ~is_free] / np.sqrt(values[~is_free])
        return [Component(None, vectors[:, is_free]), Component(self.name, scaled)]

    def matched_weights(self, deviations: Mapping[Any, float], counts: Mapping[Any, int], b: Floats) -> Floats:
        count = len(self.head)
        return np.full(count, np.sqrt(counts[self.name] / count) / deviations[self.name]) if count else np.zeros(0)

    def add_penalty(self, penalty: PenaltyBuilder, span: slice, weights: TermWeights) -> None:
        penalty.add_differences(span, self.head, self.tail, weights.rows)


@dataclass(frozen=True, eq=False)
class Fused(Differences):
    """A term that fuses the levels of one factor."""

    settings: ClassVar[tuple[str, ...]] = ("refcat",)
    is_fused = True

    monotone: int = 0  # 1 if the effect may only rise along the levels, -1 if only fall
    has_missing_level: bool = False

    @classmethod
    def pairs(cls, name: str, levels: Sequence[str], order: Ints, adjacency: Any) -> tuple[Ints, Ints]:
        """The later and the earlier level of each summand. `order` has the reference level first."""
        raise NotImplementedError

    @classmethod
    def pairs_with_missing(cls, name: str, levels: Sequence[str], order: Ints, adjacency: Any) -> tuple[Ints, Ints]:
        """The last level, of the missing values, has no neighbours. It is shrunk towards 0, which is the level -1."""
        later, earlier = cls.pairs(name, levels[:-1], order[order < len(levels) - 1], adjacency)
        return np.append(later, len(levels) - 1), np.append(earlier, -1)

    @classmethod
    def _of(cls, levels: Sequence[str], reference: int, given: Request | Described, has_missing_level: bool) -> "Fused":
        columns = columns_without(-1 if given.keeps_every_level else reference, len(levels))
        pairs = cls.pairs_with_missing if has_missing_level else cls.pairs
        ends = pairs(given.name, levels, np.argsort(columns, kind="stable"), given.adjacency)
        head, tail = (np.append(columns, -1)[end] for end in ends)
        return cls(
            given.name, (), tuple(levels), columns, reference, head=head, tail=tail, has_missing_level=has_missing_level
        )

    @classmethod
    def from_formula(cls, request: Request) -> PenalizedTerm:
        cls.refuse_numbers(request)
        name, (variable,) = request.name, request.variables
        if not variable.value.levels:
            raise ValueError(f"{name!r} is missing in every row. Leave it out.")
        term = cls._of(variable.levels, reference_of(request), request, bool(variable.missing_levels))
        coding = variable.by_levels(term.column_of_level, reference=term.reference)
        return replace(term, labels=labels_of(name, coding), codings=(coding,), monotone=request.monotone)

    @classmethod
    def from_matrix(cls, described: Described) -> PenalizedTerm:
        levels, reference, graph = list(described.labels), described.reference, described.adjacency
        if not 0 <= reference <= len(levels) - described.keeps_every_level:
            raise ValueError(
                f"refcat_cov[{described.name!r}] is {reference}, but must be a zero-based position among its levels."
            )
        if not described.keeps_every_level:
            levels.insert(reference, REFERENCE)
        if graph is not None:
            graph = np.asarray(as_dense(graph) if hasattr(graph, "toarray") else graph, dtype=float)
        return replace(cls._of(levels, reference, described._replace(adjacency=graph), False), labels=described.labels)

    def add_penalty(self, penalty: PenaltyBuilder, span: slice, weights: TermWeights) -> None:
        if len(weights.l2):
            penalty.add_norm(span, self.name, penalty.lambda2 * weights.l2[0])
        if len(weights.l1):
            penalty.l1[span] += penalty.lambda1 * weights.l1
        higher, lower = (self.tail, self.head) if self.monotone < 0 else (self.head, self.tail)
        penalty.add_differences(span, higher, lower, weights.rows, bool(self.monotone))
        if self.monotone and not self.keeps_every_level:
            # One sign after the reference level, and the other before it.
            in_line = np.arange(self.size - self.has_missing_level)
            penalty.sign[span][in_line] = self.monotone * np.where(in_line < self.reference, -1, 1)


class Chain(Fused):
    pen, settings, is_in_line = "flasso", ("refcat", "monotone"), True

    @classmethod
    def from_formula(cls, request: Request) -> PenalizedTerm:
        cls.refuse_numbers(request)
        name, factor = request.name, request.variables[0].value
        if not factor.ordered and (by_numbers := order_by_numbers(factor.levels)):
            warn(
                f"The levels of {name!r} are fused{' and made monotone' * bool(request.monotone)} in alphabetical "
                f"order: {listing(factor.levels)}. By their numbers they run {listing(by_numbers)}. Declare the order "
                "that you mean, with pandas.Categorical(..., ordered=True) or ordered(levels=).",
                DataWarning,
            )
        return super().from_formula(request)

    @classmethod
    def pairs(cls, name: str, levels: Sequence[str], order: Ints, adjacency: Any) -> tuple[Ints, Ints]:
        refuse_many_columns(len(levels), name)
        return np.arange(1, len(levels)), np.arange(len(levels) - 1)


class AllPairs(Fused):
    pen, has_smooth_pilot = "gflasso", False

    @classmethod
    def pairs(cls, name: str, levels: Sequence[str], order: Ints, adjacency: Any) -> tuple[Ints, Ints]:
        count = len(levels)
        if count > MAX_ALL_PAIRS_LEVELS:
            raise ValueError(
                f"gflasso on {name!r} would join {count * (count - 1) // 2} pairs of its {count} levels, and the "
                f"limit is {MAX_ALL_PAIRS_LEVELS} levels. Leave an identifier out, or use ggflasso with a graph."
            )
        earlier, later = np.triu_indices(count, 1)
        by_distance = np.argsort(later - earlier, kind="stable")
        return order[later[by_distance]], order[earlier[by_distance]]

    @classmethod
    def pairs_with_missing(cls, name: str, levels: Sequence[str], order: Ints, adjacency: Any) -> tuple[Ints, Ints]:
        """The missing values are a level like any other."""
        return cls.pairs(name, levels, order, adjacency)


class Graph(Fused):
    pen, has_graph = "ggflasso", True

    @classmethod
    def from_formula(cls, request: Request) -> PenalizedTerm:
        cls.refuse_numbers(request)
        name, (variable,) = request.name, request.variables
        refuse_many_columns(len(variable.levels), name)
        given = _Adjacency.of(name, request.adjacency)
        neighbours, unobserved = given.among(variable.value.levels), given.unobserved(variable)
        if unobserved is not None:
            neighbours = unobserved.bridged(neighbours)
        return replace(super().from_formula(request._replace(adjacency=1.0 * neighbours)), unobserved=unobserved)

    @classmethod
    def pairs(cls, name: str, levels: Sequence[str], order: Ints, adjacency: Any) -> tuple[Ints, Ints]:
        refuse_many_columns(len(levels), name)
        later, earlier = np.nonzero(np.tril(_Adjacency.of(name, adjacency).among(levels)[np.ix_(order, order)], -1))
        return order[later], order[earlier]


class _Adjacency(NamedTuple):
    """An `adj_matrix` as the user gave it, with any labels of its rows and its columns."""

    argument: str
    values: Floats
    labels: tuple[pd.Index, pd.Index] | None

    @classmethod
    def of(cls, name: str, adjacency: Any) -> "_Adjacency":
        argument = f"adj_matrix[{name!r}]"
        if adjacency is None:
            raise ValueError(
                f"ggflasso needs {argument}: a symmetric 0/1 DataFrame labelled by the levels of {name!r}."
            )
        values, names, index = as_matrix(adjacency, argument)
        values = values if isinstance(values, np.ndarray) else values.toarray()
        if names is None:
            return cls(argument, values, None)
        across = pd.Index([level_label(label) for label in getattr(adjacency, "columns", names)])
        down = across if index is None else pd.Index([level_label(label) for label in index])
        return cls(argument, values, (down, across))

    def among(self, levels: Sequence[str]) -> Bools:
        """Which of these levels are neighbours."""
        argument, values, labels = self
        if labels is not None:
            down, across = labels
            absent = [level for level in levels if level not in across or level not in down]
            if absent or down.has_duplicates:
                raise ValueError(
                    f"{argument} must have one row and one column for each level; it lacks {listing(absent)}."
                )
            values = values[np.ix_(down.get_indexer(levels), across.get_indexer(levels))]
        if values.shape != (len(levels),) * 2:
            raise ValueError(
                f"{argument} has shape {values.shape}, but there are {len(levels)} levels. Label it by level."
            )
        wrong = ((values != 0) & (values != 1)) | (values != values.T)
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            raise ValueError(
                f"{argument} must be symmetric and hold only 0 and 1, but for {levels[i]!r} and {levels[j]!r} it has "
                f"{values[i, j]:g} and {values[j, i]:g}."
            )
        return values == 1

    def unobserved(self, variable: Variable) -> Unobserved | None:
        """The levels that it has beyond those of the variable, which `among` has checked."""
        if self.labels is None or variable.label.startswith("p("):  # no value falls into a bin that training lacked
            return None
        (down, across), observed, known = self.labels, variable.value.levels, {*variable.levels, MISSING_LEVEL}
        names = [*observed, *(label for label in across if label not in known and label in down)]
        if len(names) == len(observed):
            return None
        links = sparse.csr_matrix(self.values == 1)[down.get_indexer(names)][:, across.get_indexer(names)]
        return Unobserved.of(variable.label, names, len(observed), links)
