"""One MDP solved and the candidates judged on it, on bounds that widen until none is in the way."""

from collections.abc import Sequence
from dataclasses import dataclass

from mdpcheck.assembly.mdps.grid import Grid
from mdpcheck.assembly.mdps.planning import Reduced, plan
from mdpcheck.assembly.mdps.sizing import Box, require_room
from mdpcheck.assembly.system.candidates import Candidate
from mdpcheck.assembly.system.production import Production
from mdpcheck.assembly.system.tables import Table
from mdpcheck.assembly.verdicts.rules import Judged, judge
from mdpcheck.errors import TooLargeError
from mdpcheck.mdp.iteration import Solution, iterate
from mdpcheck.mdp.types import ACCURACY
from mdpcheck.progress import Progress

_ROUNDS = 5
_KEYS = {"queue": "queue", "order": "order", "low": "position", "high": "position"}


@dataclass(frozen=True)
class SolvedMDP:
    grid: Grid
    solution: Solution
    reduced: Reduced
    """On the same bounds."""
    wide_solution: Reduced
    judged: tuple[Judged, ...]

    @property
    def truncation_error(self) -> float:
        """How far the bounds move the optimal gain, relative to it."""
        bounded, wide = self.reduced.solution.gain.gain, self.wide_solution.solution.gain.gain
        return abs(bounded - wide) / max(abs(wide), self.grid.scale)

    @property
    def holding_back(self) -> list[str]:
        """The bounds that the unbounded optimum would pass."""
        use = self.wide_solution.use
        passed = use.at(self.grid, beyond=True).items()
        return [side for side, mask in passed if use.probability[mask].sum() > 100 * self.grid.production.tail]


def solve_and_judge(
    production: Production, first: Box, candidates: Sequence[Candidate], max_sweeps: int, progress: Progress
) -> SolvedMDP:
    """Solve and judge, and do it again on wider bounds for as long as an automatic one is in the way."""
    bounds = production.instance.bounds
    tables = [candidate.rule for candidate in candidates if isinstance(candidate.rule, Table)]
    automatic = {side for side, key in _KEYS.items() if getattr(bounds, key) is None}
    solved = None
    for _ in range(_ROUNDS):
        try:
            progress("choosing bounds")
            wanted, wide_solution = plan(production, first, tables)
            box = wanted.overruled(bounds)
            require_room(production, box)
        except TooLargeError:
            if solved is None:
                raise
            break
        solved = None  # frees the narrower model's arrays
        grid = Grid(production, box, full=production.steps > 0)
        solution = iterate(grid, max_sweeps, progress)
        progress("comparing the candidate with the optimum")
        reduced = Reduced(grid.reduced if grid.full else grid)
        solved = SolvedMDP(
            grid,
            solution,
            reduced,
            wide_solution,
            tuple(judge(grid, solution, reduced, wide_solution, c) for c in candidates),
        )
        sides = {side for judged in solved.judged if judged.obstacles.keys() <= automatic for side in judged.obstacles}
        if len(automatic) == len(_KEYS) and solved.truncation_error > ACCURACY / 10:
            sides |= {"queue", *solved.holding_back}
        if not sides or not solution.converged:
            break
        first = wanted.widened(sides)
        for judged in solved.judged:  # a function's needs are only known once it has run
            first |= judged.room
    assert solved is not None
    return solved
