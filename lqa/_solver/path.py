"""The solver's one door: a sequence of penalties goes in, and arrays come out. A single fit is a path of one."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lqa._core.messages import raise_if_interrupted
from lqa._core.types import Floats
from lqa._solver import chain, spectral
from lqa._solver.blocks import Blocks
from lqa._solver.follower import Follower, line_through
from lqa._solver.freedom import count_clusters
from lqa._solver.kernels.following import Solutions
from lqa._solver.objective import Objective
from lqa._solver.sequence import Ledger, Path, Penalties, Solution
from lqa._solver.solver import Solver
from lqa._solver.threshold import largest_strength

MAX_STEPS = 500


class Settings(NamedTuple):
    tolerance: float
    max_steps: int = MAX_STEPS
    is_sequence: bool = False  # whether enough penalties will follow to repay a decomposition, or compiling
    tries_two_starts: bool = False  # for a concave penalty


class PathSolver:
    """Each call of `solve` goes on from the last solution, by the algorithm that suits its penalties."""

    def __init__(self, new_objective: Callable[[], Objective], start: Floats, settings: Settings) -> None:
        """`new_objective` gives one whose design has no working columns yet, or has all of them working."""
        self.new_objective, self.start = new_objective, start
        self.settings = settings._replace(max_steps=min(settings.max_steps, MAX_STEPS))
        self.b, self._strength = start, np.nan  # the last solution, and its strength if that is known
        self._solver: Solver | None = None  # each of these three stands at that solution, or is None
        self._chain_solver: Solver | None = None
        self._follower_is_there = False
        self._follower: tuple[Callable[[float], Blocks] | None, Follower | None] = None, None
        self.objective = new_objective()  # for its kind and its scales
        self._spectra = spectral.Spectra(self.objective, new_objective, settings.is_sequence)

    def solve(self, penalties: Penalties) -> Path:
        try:
            return self._solve(penalties)
        except SystemError as error:
            raise_if_interrupted(error)
            raise

    def _solve(self, penalties: Penalties) -> Path:
        count, size = len(penalties.strengths), len(self.start)
        if not size:
            return self._without_columns(count)
        path = self._spectra.solve(penalties, self.settings.tolerance) or Path.empty(count, size)
        if path.converged.all():
            return path
        ledger = Ledger.empty(count, size)
        for k in np.flatnonzero(path.converged).tolist():
            ledger.write(k, path.solution(k))
        # Each time in a row that the follower gets nowhere, it waits twice as long for its next turn.
        next_turn, wait = 0, 1
        for k in range(count):
            if k >= next_turn and not path.converged[k]:
                reached = self._follow(penalties, k, path, ledger)
                next_turn, wait = (reached + 1, 1) if reached > k else (k + wait, 2 * wait)
            if not path.converged[k]:
                self._solve_one(penalties, k, path, ledger)
        return ledger.into(path)

    def _without_columns(self, count: int) -> Path:
        """A Cox model without slopes still has its likelihood."""
        path, loss = Path.empty(count, 0), self.objective.loss
        path.deviance[:] = 2 * loss.evaluate(np.zeros(len(loss.weights))).value
        path.residual[:], path.rank[:], path.converged[:] = 0, 0, True
        return path

    def largest_strength(self, blocks_at: Callable[[float], Blocks]) -> float | None:
        """The smallest strength beyond which the solution stays the same, if any. The path goes there."""
        if self._is_chain(blocks_at(1.0)) and self._is_chain(blocks_at(2.0)):
            return largest_strength(self._on_chain(), lambda strength: chain.in_differences(blocks_at(strength)))
        solver = self._on_columns()
        strength = largest_strength(solver, blocks_at)
        self.b = solver.b.copy()
        return strength

    def _follow(self, penalties: Penalties, start: int, path: Path, ledger: Ledger) -> int:
        """In compiled code, as far as that gets. Returns the position of the first penalty that is left."""
        follower, strengths = self._follower_for(penalties), np.array(penalties.strengths, dtype=float)
        if follower is None:
            return start
        tolerances = np.full(len(strengths), np.nan)
        tolerances[start:] = follower.tolerances(strengths[start:], self._strength, self.settings.tolerance)
        stop = start + int(np.append((np.isnan(tolerances) | path.converged)[start:], True).argmax())
        if stop == start or not (self._follower_is_there or follower.start_at(self.b)):
            return start
        wanted = Solutions(strengths, tolerances, ledger, path.deviance, path.residual, path.steps)
        reached = follower.follow(wanted, start, stop)
        self._follower_is_there = reached == stop
        if reached > start:
            path.converged[start:reached], self.b, self._solver = True, ledger.read(reached - 1), None
            self._strength = float(strengths[reached - 1])
        return reached

    def _follower_for(self, penalties: Penalties) -> Follower | None:
        # A user's limit on the steps is kept by the Newton loop.
        if not (penalties.is_affine and self.settings.is_sequence and self.settings.max_steps >= Follower.MAX_STEPS):
            return None
        if self._follower[0] is not penalties.at:
            line = line_through(penalties.at(1.0), penalties.at(2.0), self.objective)
            self._follower, self._follower_is_there = (penalties.at, line and Follower.of(self.objective, line)), False
        return self._follower[1]

    def _solve_one(self, penalties: Penalties, k: int, path: Path, ledger: Ledger) -> None:
        """By Newton's method with its safeguards. After a failure the path starts afresh."""
        self._follower_is_there, path.rank[k] = False, np.nan
        try:
            blocks = penalties.at(float(penalties.strengths[k]))
            if self._is_chain(blocks):
                differences = chain.in_differences(blocks)
                solution = self._on_chain().solve(differences)
                path.rank[k], self._solver = count_clusters(differences, solution.coefficients), None
                solution = solution._replace(coefficients=chain.from_differences(solution.coefficients, self._lead))
            elif blocks.concave is not None and self.settings.tries_two_starts:
                solution = self._lower_of_two(blocks)
            else:
                is_resumed = self._solver is None and penalties.is_affine and self._strength > 0
                before = penalties.at(self._strength) if is_resumed else None
                solution, self._chain_solver = self._on_columns().solve(blocks, before), None
        except (ValueError, ArithmeticError, MemoryError) as error:
            path.errors[k], path.deviance[k], path.residual[k] = error, np.nan, np.nan
            self.b, self._strength, self._solver, self._chain_solver = self.start, np.nan, None, None
        else:
            self.b, path.deviance[k], path.residual[k], path.converged[k], path.steps[k], path.is_resolved[k] = solution
            ledger.write(k, self.b)
            self._strength = float(penalties.strengths[k])

    def _lower_of_two(self, blocks: Blocks) -> Solution:
        """A concave penalty has many local minima. One fit tries the end of its path, and the one below the lasso."""
        from_lasso = self._new_solver(self.new_objective(), self.start)
        from_lasso.solve(replace(blocks, concave=None))
        solutions = self._on_columns().solve(blocks), from_lasso.solve(blocks)
        return min(solutions, key=lambda own: (not own.converged, own.deviance / 2 + blocks.value(own.coefficients)))

    @property
    def _lead(self) -> int:
        return len(self.objective.design.intercepts)

    def _is_chain(self, blocks: Blocks) -> bool:
        return chain.is_pure_chain(blocks, self.objective.design)

    def _new_solver(self, objective: Objective, start: Floats) -> Solver:
        return Solver(objective, start, self.settings.tolerance, self.settings.max_steps)

    def _on_columns(self) -> Solver:
        self._solver = self._solver or self._new_solver(self.new_objective(), self.b)
        return self._solver

    def _on_chain(self) -> Solver:
        if self._chain_solver is None:
            objective = chain.summed_objective(self.new_objective())
            self._chain_solver = self._new_solver(objective, chain.to_differences(self.b, self._lead))
        return self._chain_solver
