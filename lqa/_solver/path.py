"""The solver's entry point: a sequence of penalties goes in, and arrays come out. A single fit is a path of one."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lqa._core.messages import raise_if_interrupted
from lqa._core.types import Floats
from lqa._solver import chain, spectral
from lqa._solver.blocks import Blocks
from lqa._solver.compiled_path import CompiledPath
from lqa._solver.designs.dense import DenseDesign
from lqa._solver.freedom import count_clusters_along
from lqa._solver.kernels.work import Solutions
from lqa._solver.objective import Objective
from lqa._solver.sequence import CoefficientStore, Path, Penalties, Solution
from lqa._solver.solver import Solver
from lqa._solver.threshold import largest_strength

MAX_STEPS = 500
# Fewer penalties repay neither setting up the compiled path nor compiling it.
_MIN_COMPILED = 4

BlocksAt = Callable[[float], Blocks]


class Settings(NamedTuple):
    tolerance: float
    max_steps: int = MAX_STEPS
    length: int = 1  # about how many penalties will come
    tries_two_starts: bool = False  # for a concave penalty


class PathSolver:
    """Each call of `solve` goes on from the last solution, by the algorithm that suits its penalties."""

    def __init__(self, new_objective: Callable[[], Objective], start: Floats, settings: Settings) -> None:
        """`new_objective` gives an objective that has no working columns yet, or has all of them working."""
        self.new_objective, self.start = new_objective, start
        self.settings = settings._replace(max_steps=min(settings.max_steps, MAX_STEPS))
        self.objective = new_objective()  # for its kind and its scales
        self._n_intercepts = len(self.objective.intercepts)
        self._spectra = spectral.Spectra(self.objective, new_objective, settings.length > 1)
        self._compiled_paths: dict[BlocksAt, CompiledPath | None] = {}
        self._in_differences = functools.cache(lambda at: lambda strength: chain.in_differences(at(strength)))
        self._move_to(start)

    def _move_to(self, b: Floats, strength: float = np.nan) -> None:
        """Go on from b, which is the solution at this strength if one is given."""
        self.b, self._strength = b, strength
        # Each of these stands at b, or is None.
        self._solver: Solver | None = None
        self._compiled: CompiledPath | None = None
        self._chain: PathSolver | None = None

    def solve(self, penalties: Penalties) -> Path:
        try:
            if not len(self.start):
                return self._without_columns(len(penalties.strengths))
            has_one_structure = penalties.is_affine or len(penalties.strengths) == 1
            if has_one_structure and self._is_chain(penalties.at, penalties.strengths[0]):
                return self._solve_chain(penalties)
            with self.objective.in_use():
                return self._solve(penalties)
        except SystemError as error:
            raise_if_interrupted(error)
            raise

    def largest_strength(self, blocks_at: BlocksAt) -> float | None:
        """The smallest strength beyond which the solution stays the same, if any. The path goes there."""
        if self._is_chain(blocks_at, 1.0) and self._is_chain(blocks_at, 2.0):
            return self._on_chain().largest_strength(self._in_differences(blocks_at))
        solver = self._on_columns()
        with self.objective.in_use():
            strength = largest_strength(solver, blocks_at)
        self.b = solver.b.copy()
        return strength

    def _solve(self, penalties: Penalties) -> Path:
        count, size = len(penalties.strengths), len(self.start)
        path = self._spectra.solve(penalties, self.settings.tolerance) or Path.empty(count, size)
        if path.converged.all():
            return path
        store = CoefficientStore.empty(count, size)
        for k in np.flatnonzero(path.converged).tolist():
            store.write(k, path.solution(k))
        # Each time in a row that the compiled path gets nowhere, it waits twice as long for its next turn.
        next_turn, wait = 0, 1
        for k in range(count):
            if k >= next_turn and not path.converged[k]:
                reached = self._solve_compiled(penalties, k, path, store)
                next_turn, wait = (reached + 1, 1) if reached > k else (k + wait, 2 * wait)
            if not path.converged[k]:
                self._solve_one(penalties, k, path, store)
        return store.into(path)

    def _solve_compiled(self, penalties: Penalties, start: int, path: Path, store: CoefficientStore) -> int:
        """Solve in compiled code, as far as that gets. Returns the position of the first penalty that is left."""
        compiled, strengths = self._compiled_for(penalties), np.array(penalties.strengths, dtype=float)
        if compiled is None:
            return start
        tolerances = np.full(len(strengths), np.nan)
        tolerances[start:] = compiled.tolerances(strengths[start:], self._strength, self.settings.tolerance)
        stop = start + int(np.append((np.isnan(tolerances) | path.converged)[start:], True).argmax())
        if stop == start or not (compiled is self._compiled or compiled.start_at(self.b)):
            return start
        wanted = Solutions(strengths, tolerances, store, path.deviance, path.residual, path.steps)
        reached = compiled.solve(wanted, start, stop)
        if reached > start:
            path.converged[start:reached] = True
            self._move_to(store.read(reached - 1), float(strengths[reached - 1]))
        self._compiled = compiled if reached == stop else None
        return reached

    def _compiled_for(self, penalties: Penalties) -> CompiledPath | None:
        # A low limit on the steps is kept by the Newton loop.
        is_allowed = self.settings.length >= _MIN_COMPILED and self.settings.max_steps >= CompiledPath.MAX_STEPS
        if is_allowed and penalties.is_affine and penalties.at not in self._compiled_paths:
            self._compiled_paths[penalties.at] = CompiledPath.of(self.objective, penalties.at(1.0), penalties.at(2.0))
        return self._compiled_paths.get(penalties.at)

    def _solve_one(self, penalties: Penalties, k: int, path: Path, store: CoefficientStore) -> None:
        """Solve by Newton's method with its safeguards. After a failure the path starts afresh."""
        strength = float(penalties.strengths[k])
        path.rank[k] = np.nan
        try:
            blocks = penalties.at(strength)
            if blocks.concave is not None and self.settings.tries_two_starts:
                solution = self._lower_of_two(blocks)
            else:
                is_resumed = self._solver is None and penalties.is_affine and self._strength > 0
                solution = self._on_columns().solve(blocks, penalties.at(self._strength) if is_resumed else None)
        except (ValueError, ArithmeticError, MemoryError) as error:
            path.errors[k], path.deviance[k], path.residual[k] = error, np.nan, np.nan
            self._move_to(self.start)
            return
        self.b, path.deviance[k], path.residual[k], path.converged[k], path.steps[k], path.is_resolved[k] = solution
        self._strength, self._compiled, self._chain = strength, None, None
        store.write(k, self.b)

    def _lower_of_two(self, blocks: Blocks) -> Solution:
        """A concave penalty has many local minima. One fit tries the end of its path, and the one below the lasso."""
        from_lasso = self._new_solver(self.start)
        from_lasso.solve(replace(blocks, concave=None))
        solutions = self._on_columns().solve(blocks), from_lasso.solve(blocks)
        return min(solutions, key=lambda fit: (not fit.converged, fit.deviance / 2 + blocks.value(fit.coefficients)))

    def _solve_chain(self, penalties: Penalties) -> Path:
        """Solve as a lasso in the differences of neighbours."""
        differences, inner = penalties._replace(at=self._in_differences(penalties.at)), self._on_chain()
        path = inner.solve(differences)
        path.rank[:] = count_clusters_along(differences.at(float(penalties.strengths[0])), path)
        path.rank[list(path.errors)] = np.nan
        self._move_to(chain.from_differences(inner.b, self._n_intercepts))
        self._chain = inner
        in_differences = path.with_all_columns().coefficients
        return path.with_all_columns(chain.from_differences(in_differences, self._n_intercepts))

    def _without_columns(self, count: int) -> Path:
        """A Cox model without slopes still has its likelihood."""
        path = Path.empty(count, 0)
        path.deviance[:] = 2 * self.objective.loss.evaluate(np.zeros(self.objective.n_rows)).value
        path.residual[:], path.rank[:], path.converged[:] = 0, 0, True
        return path

    def _is_chain(self, blocks_at: BlocksAt, strength: float) -> bool:
        # Sums of sparse or coded columns would be dense.
        is_dense = isinstance(self.objective.design, DenseDesign)
        return is_dense and chain.is_pure_chain(blocks_at(float(strength)), self._n_intercepts)

    def _new_solver(self, start: Floats) -> Solver:
        return Solver(self.new_objective(), start, self.settings.tolerance, self.settings.max_steps)

    def _on_columns(self) -> Solver:
        self._solver = self._solver or self._new_solver(self.b)
        return self._solver

    def _on_chain(self) -> "PathSolver":
        if self._chain is None:
            summed = chain.summed_objectives(self.new_objective())
            self._chain = PathSolver(summed, chain.to_differences(self.b, self._n_intercepts), self.settings)
        return self._chain
