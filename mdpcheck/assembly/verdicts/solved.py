"""One MDP solved and the candidates judged on it, on bounds that widen until none is in the way."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mdpcheck.assembly.mdps.bounds import Reduced, plan
from mdpcheck.assembly.mdps.grid import Grid
from mdpcheck.assembly.mdps.size import require_room
from mdpcheck.assembly.system.candidates import Candidate
from mdpcheck.assembly.system.tables import AnyTable, ReorderTable
from mdpcheck.assembly.verdicts.preparation import Outline
from mdpcheck.assembly.verdicts.rules import Judged, judge_within_bounds
from mdpcheck.errors import TooLargeError
from mdpcheck.mdp.solution import Solution
from mdpcheck.mdp.types import ACCURACY
from mdpcheck.progress import Progress
from mdpcheck.solvers.regret import tolerance_of

_ROUNDS = 5
_KEYS = {"queue": "queue", "order": "order", "low": "position", "high": "position"}


@dataclass(frozen=True)
class SolvedMDP:
    """An MDP with its optimum, the two reduced MDPs that measure its truncation, and each candidate's verdict."""

    grid: Grid
    solution: Solution
    reduced: Reduced
    """On the same bounds."""
    wide_solution: Reduced
    judged: tuple[Judged, ...]

    @property
    def has_converged(self) -> bool:
        """On all three."""
        return self.solution.converged and self.reduced.solution.converged and self.wide_solution.solution.converged

    @property
    def truncation_error(self) -> float:
        """How far the bounds move the optimal gain, relative to it."""
        bounded = self.reduced.solution.gain.gain
        wide = self.wide_solution.solution.gain.gain
        return abs(bounded - wide) / max(abs(wide), self.grid.scale)

    @property
    def exceeded_bounds(self) -> list[str]:
        """The bounds that the unbounded optimum would exceed."""
        use = self.wide_solution.use
        passed = use.at(self.grid, beyond=True).items()
        return [side for side, mask in passed if use.probability[mask].sum() > 100 * self.grid.production.tail]

    def confirms(self, table: AnyTable) -> bool:
        """Whether a table is optimal in every state; a batch that the order bound cuts short is exempt."""
        grid = self.grid
        requested = self.grid.requested(table)
        if not grid.full:
            return True  # it was fitted to this very MDP
        orders = grid.clip(requested)
        known = [each.comparison.margins for each in self.judged if np.array_equal(each.judgement.policy, orders)]
        margins = known[0] if known else grid.margins(self.solution, orders)[0]
        holds = margins.reshape(grid.shape).min(axis=2) >= -tolerance_of(self.solution, grid.scale)
        if isinstance(table, ReorderTable):
            holds |= requested[:, :, 0] > grid.most
        return bool(holds.all())


def _sides_to_widen(solved: SolvedMDP) -> set[str]:
    """The automatic bounds that stand in the way of a verdict, or that move the gain."""
    automatic = {side for side, key in _KEYS.items() if getattr(solved.grid.instance.bounds, key) is None}
    sides = {side for judged in solved.judged if judged.obstacles.keys() <= automatic for side in judged.obstacles}
    if len(automatic) == len(_KEYS) and solved.truncation_error > ACCURACY / 10:
        sides |= {"queue", *solved.exceeded_bounds}
    return sides


def solve_and_judge(
    outline: Outline, candidates: Sequence[Candidate], max_sweeps: int, progress: Progress
) -> SolvedMDP:
    """Solve and judge, and do it again on wider bounds for as long as an automatic one is in the way."""
    production, first, full = outline
    tables = [candidate.rule for candidate in candidates if isinstance(candidate.rule, AnyTable)]
    solved = None
    for _ in range(_ROUNDS):
        try:
            progress("choosing bounds")
            wanted, wide_solution = plan(production, first, tables)
            box = wanted.overruled(production.instance.bounds)
            require_room(production, box, full)
        except TooLargeError:
            if solved is None:
                raise
            break
        solved = None  # frees the narrower model's arrays
        grid = Grid(production, box, full)
        solution = grid.solve(max_sweeps, progress)
        if solution.converged and not full:
            grid.solution = solution
        progress("comparing the candidate with the optimum")
        reduced = Reduced(grid.reduced if full else grid)
        judged = tuple(
            judge_within_bounds(grid, solution, reduced, wide_solution, candidate) for candidate in candidates
        )
        solved = SolvedMDP(grid, solution, reduced, wide_solution, judged)
        sides = _sides_to_widen(solved)
        if not sides or not solution.converged:
            break
        first = wanted.widened(sides)
        for each in judged:  # a function's needs are only known once it has run
            first |= each.room
    assert solved is not None
    return solved
