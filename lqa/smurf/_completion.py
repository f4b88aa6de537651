"""What a fit's model has beyond its estimate: fixed tables, and the levels of a map that have no rows."""

from dataclasses import replace

import numpy as np

from lqa._core.types import Floats
from lqa._data.dataset import Dataset
from lqa._formula.encoder import FormulaEncoder
from lqa._methods.problem import Problem
from lqa._model.model import Model
from lqa._model.neighbours import Widening
from lqa.smurf._fixed import FixedRows


class Completion:
    """`data` are the training rows with the columns of the fixed tables, and an offset without them."""

    def __init__(self, problem: Problem, fitted: Model, fixed: FixedRows | None) -> None:
        self._scaling, self._fixed = problem.scaling, fixed
        self.data = fixed.data if fixed else problem.all_data
        self.fixed = fixed.fixed if fixed else None
        maps = [term.unobserved for term in problem.terms if term.unobserved is not None]
        encoder = self.with_fixed(fitted).layout.encoder if maps else None
        self.widening = Widening.of(encoder, maps) if isinstance(encoder, FormulaEncoder) else None

    def with_fixed(self, fitted: Model) -> Model:
        """The model whose coefficients a fit shows."""
        return self._fixed.model(fitted) if self._fixed else fitted

    def model(self, fitted: Model) -> Model:
        """The model that predicts."""
        model = self.with_fixed(fitted)
        return self.widening.model(model) if self.widening else model

    def by_slope(self, values: Floats) -> Floats:
        """A row for each slope of that model, from those of the fitted ones. The others get NaN."""
        sources = np.zeros(self.data.x.shape[1])
        sources[: len(values)] = np.arange(1, len(values) + 1)
        if sources.all() and not self.widening:
            return values
        sources = self.widening.by_column(sources) if self.widening else sources
        return np.insert(values, 0, np.nan, axis=0)[sources.astype(np.intp)]

    def widened_data(self) -> Dataset:
        """The rows, which must be in memory, in the columns of that model."""
        return replace(self.data, x=self.widening.matrix(self.data.x)) if self.widening else self.data

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the spread of each column of `data`."""
        if self._fixed is None:
            return self._scaling.centre, self._scaling.spread
        _, mean, squares = self.data.of_positive_weight().moments()
        return mean, np.sqrt(squares)
