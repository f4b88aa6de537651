"""The solver's one door: a sequence of penalties goes in, and arrays come out. A single fit is a path of one."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lqa._core.messages import raise_if_interrupted
from lqa._core.types import Floats
from lqa._solver import chain, spectral
from lqa._solver.blocks import Blocks
from lqa._solver.follower import Follower
from lqa._solver.freedom import count_clusters_along
from lqa._solver.kernels.work import Solutions
from lqa._solver.objective import Objective
from lqa._solver.sequence import Ledger, Path, Penalties, Solution
from lqa._solver.solver import Solver
from lqa._solver.threshold import largest_strength

MAX_STEPS = 500
# Fewer penalties repay neither setting up the follower nor compiling it.
_MIN_FOLLOWED = 4

BlocksAt = Callable[[float], Blocks]


class Settings(NamedTuple):
    tolerance: float
    max_steps: int = MAX_STEPS
    length: int = 1  # about how many penalties will come
    tries_two_starts: bool = False  # for a concave penalty


class PathSolver:
    """Each call of `solve` goes on from the last solution, by the algorithm that suits its penalties."""

    def __init__(self, new_objective: Callable[[], Objective], start: Floats, settings: Settings) -> None:
        """`new_objective` gives one that has no working columns yet, or has all of them working."""
        self.new_objective, self.start = new_objective, start
        self.settings = settings._replace(max_steps=min(settings.max_steps, MAX_STEPS))
        self.objective = new_objective()  # for its kind and its scales
        self._spectra = spectral.Spectra(self.objective, new_objective, settings.length > 1)
        self._followers: dict[BlocksAt, Follower | None] = {}
        self._in_differences = functools.cache(lambda at: lambda strength: chain.in_differences(at(strength)))
        self._move_to(start)

    def _move_to(self, b: Floats, strength: float = np.nan) -> None:
        """Go on from b, which is the solution at this strength if one is given."""
        self.b, self._strength = b, strength
        # Each of these stands at b, or is None.
        self._solver: Solver | None = None
        self._follower: Follower | None = None
        self._chain: PathSolver | None = None

    def solve(self, penalties: Penalties) -> Path:
        try:
            if not len(self.start):
                return self._without_columns(len(penalties.strengths))
            if (penalties.is_affine or len(penalties.strengths) == 1) and self._is_chain(
                penalties.at, penalties.strengths[0]
            ):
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

    def _follow(self, penalties: Penalties, start: int, path: Path, ledger: Ledger) -> int:
        """In compiled code, as far as that gets. Returns the position of the first penalty that is left."""
        follower, strengths = self._follower_for(penalties), np.array(penalties.strengths, dtype=float)
        if follower is None:
            return start
        tolerances = np.full(len(strengths), np.nan)
        tolerances[start:] = follower.tolerances(strengths[start:], self._strength, self.settings.tolerance)
        stop = start + int(np.append((np.isnan(tolerances) | path.converged)[start:], True).argmax())
        if stop == start or not (follower is self._follower or follower.start_at(self.b)):
            return start
        wanted = Solutions(strengths, tolerances, ledger, path.deviance, path.residual, path.steps)
        reached = follower.follow(wanted, start, stop)
        if reached > start:
            path.converged[start:reached] = True
            self._move_to(ledger.read(reached - 1), float(strengths[reached - 1]))
        self._follower = follower if reached == stop else None
        return reached

    def _follower_for(self, penalties: Penalties) -> Follower | None:
        # A low limit on the steps is kept by the Newton loop.
        is_allowed = self.settings.length >= _MIN_FOLLOWED and self.settings.max_steps >= Follower.MAX_STEPS
        if is_allowed and penalties.is_affine and penalties.at not in self._followers:
            self._followers[penalties.at] = Follower.of(self.objective, penalties.at(1.0), penalties.at(2.0))
        return self._followers.get(penalties.at)

    def _solve_one(self, penalties: Penalties, k: int, path: Path, ledger: Ledger) -> None:
        """By Newton's method with its safeguards. After a failure the path starts afresh."""
        strength, path.rank[k] = float(penalties.strengths[k]), np.nan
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
        self._strength, self._follower, self._chain = strength, None, None
        ledger.write(k, self.b)

    def _lower_of_two(self, blocks: Blocks) -> Solution:
        """A concave penalty has many local minima. One fit tries the end of its path, and the one below the lasso."""
        from_lasso = self._new_solver(self.start)
        from_lasso.solve(replace(blocks, concave=None))
        solutions = self._on_columns().solve(blocks), from_lasso.solve(blocks)
        return min(solutions, key=lambda own: (not own.converged, own.deviance / 2 + blocks.value(own.coefficients)))

    def _solve_chain(self, penalties: Penalties) -> Path:
        """As a lasso in the differences of neighbours."""
        differences, inner = penalties._replace(at=self._in_differences(penalties.at)), self._on_chain()
        path = inner.solve(differences)
        path.rank[:] = count_clusters_along(differences.at(float(penalties.strengths[0])), path)
        path.rank[list(path.errors)] = np.nan
        self._move_to(chain.from_differences(inner.b, self._lead))
        self._chain = inner
        return path.with_all_columns(chain.from_differences(path.with_all_columns().coefficients, self._lead))

    def _without_columns(self, count: int) -> Path:
        """A Cox model without slopes still has its likelihood."""
        path = Path.empty(count, 0)
        path.deviance[:] = 2 * self.objective.loss.evaluate(np.zeros(self.objective.n_rows)).value
        path.residual[:], path.rank[:], path.converged[:] = 0, 0, True
        return path

    @property
    def _lead(self) -> int:
        return len(self.objective.intercepts)

    def _is_chain(self, blocks_at: BlocksAt, strength: float) -> bool:
        return chain.can_sum(self.objective.design) and chain.is_pure_chain(blocks_at(float(strength)), self._lead)

    def _new_solver(self, start: Floats) -> Solver:
        return Solver(self.new_objective(), start, self.settings.tolerance, self.settings.max_steps)

    def _on_columns(self) -> Solver:
        self._solver = self._solver or self._new_solver(self.b)
        return self._solver

    def _on_chain(self) -> "PathSolver":
        if self._chain is None:
            summed = chain.summed_objectives(self.new_objective())
            self._chain = PathSolver(summed, chain.to_differences(self.b, self._lead), self.settings)
        return self._chain
