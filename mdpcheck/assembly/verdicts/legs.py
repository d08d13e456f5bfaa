"""One leg of a verification: one MDP solved, and the candidates judged on it.

Truncation is where a verifier lies, so a verdict on the bounded MDP is held against the guide, which is
the reduced MDP on far wider bounds. The guide can only take a verdict away, never give one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdpcheck.assembly.mdps.functions import ends_up_alike, wishes_of
from mdpcheck.assembly.mdps.grid import Grid
from mdpcheck.assembly.mdps.planning import Reduced, Use, plan
from mdpcheck.assembly.mdps.sizing import ROOM, Box, require_room
from mdpcheck.assembly.system.candidates import Candidate
from mdpcheck.assembly.system.production import Production
from mdpcheck.assembly.system.tables import Table
from mdpcheck.errors import TooLargeError
from mdpcheck.mdp.iteration import Solution, iterate
from mdpcheck.mdp.regret import DECISIVE, Comparison, compare
from mdpcheck.mdp.types import ACCURACY, Ints, Mask, Verdict
from mdpcheck.progress import Progress

LONG_QUEUE = 1e-4
"""A queue bound that is reached with more probability than this makes the model another system."""
_ROUNDS = 5
_KEYS = {"queue": "queue", "order": "order", "low": "position", "high": "position"}
_NAMES = {"queue": "queue bound", "order": "order bound", "low": "lowest position", "high": "highest position"}


@dataclass(frozen=True)
class Judged:
    """One candidate on one MDP."""

    candidate: Candidate
    wishes: Ints
    """By (line state, position, pipeline or 1): the orders that it asks for."""
    orders: Ints
    """By state: the orders that it gets."""
    comparison: Comparison
    use: Use
    verdict: Verdict
    reason: str
    obstacles: dict[str, str]
    """The bounds that stand in the way of a verdict, each with what it does."""
    room: Box
    """The largest order and position that it was seen to ask for, and some room beyond."""


@dataclass(frozen=True)
class SolvedLeg:
    grid: Grid
    solution: Solution
    reduced: Reduced
    """On the same bounds."""
    guide: Reduced
    judged: tuple[Judged, ...]

    @property
    def truncation_error(self) -> float:
        """How far the bounds move the optimal gain, relative to it."""
        bounded, wide = self.reduced.solution.gain.gain, self.guide.solution.gain.gain
        return abs(bounded - wide) / max(abs(wide), self.grid.scale)

    @property
    def holding_back(self) -> list[str]:
        """The bounds that the unbounded optimum would pass."""
        use = self.guide.use
        passed = use.at(self.grid, beyond=True).items()
        return [side for side, mask in passed if use.probability[mask].sum() > 100 * self.grid.production.tail]


def bound_name(side: str, box: Box) -> str:
    return f"the {_NAMES[side]} ({getattr(box, side)})"


def _disputed(grid: Grid, reduced: Reduced, guide: Reduced) -> tuple[Mask, Mask]:
    """By (line state, position, order): optimal only because of the bounds, and not optimal only because of them."""
    bounded = reduced.regrets
    wide = np.full(bounded.shape, np.inf)
    known = guide.within(guide.regrets, grid)[:, :, : bounded.shape[2]]
    wide[:, :, : known.shape[2]] = known
    tolerance = max(reduced.tolerance, guide.tolerance)
    return (bounded <= tolerance) & (wide > DECISIVE * tolerance), (bounded > tolerance) & (wide <= tolerance)


def _improvable_further_out(candidate: Candidate, box: Box, guide: Reduced) -> bool:
    """Whether a table is refuted once the queue may be several times as long.

    A row may only come into play on the way down from a longer queue. And while the myopic target stops changing
    at saturation, the optimal one need not, with an order cost, a cap or phases.
    """
    production, table = guide.grid.production, candidate.rule
    instance = production.instance
    settled = candidate.name == "myopic" and not (instance.order_cost or instance.order_cap or instance.phases > 1)
    if settled or not isinstance(table, Table) or not production.can_queue or production.unit == "slot":
        return False
    longer = replace(guide.grid.box, queue=max(4 * box.queue, guide.grid.box.queue))
    require_room(production, longer, full=False)
    far = Reduced(grid := Grid(production, longer, full=False))
    use = Use.on(grid, grid.wishes(table))
    queue, place = use.line // instance.phases, use.position - grid.positions[0]
    out = (4 * queue <= 3 * longer.queue) & (use.position + use.order >= box.low)
    regret = far.regrets[use.line, place, np.clip(use.order, grid.least[place], grid.most[place])]
    return bool((regret[out] > DECISIVE * far.tolerance).any())


def _judge(grid: Grid, solution: Solution, reduced: Reduced, guide: Reduced, candidate: Candidate) -> Judged:
    instance, rule, box = grid.instance, candidate.rule, grid.box
    assert rule is not None
    wishes = grid.wishes(rule) if isinstance(rule, Table) else wishes_of(grid, rule)
    allowed = np.clip(wishes, grid.least[:, None], grid.most[:, None])
    flattered, slandered = (np.take_along_axis(mask, allowed, axis=2) for mask in _disputed(grid, reduced, guide))
    limited = np.broadcast_to((allowed != wishes) | flattered | slandered, grid.shape).ravel()
    orders = grid.clip(wishes)
    comparison = compare(grid, solution, orders, limited)
    run = comparison.run
    needs = use = Use.of(grid, run, wishes)
    reached = run.orbit.states
    cut_on_the_way = (grid.pick(wishes, reached) != orders[reached])[~run.recurrent].any()

    def pressing(states: Use, beyond: bool) -> list[str]:
        # Under an order cap every floor is reached now and then, so there only its probability matters.
        slight = {"queue": LONG_QUEUE, "low": 100 * grid.production.tail if instance.order_cap else None}
        return [
            side
            for side, mask in states.at(grid, beyond).items()
            if mask.any() and (slight.get(side) is None or states.probability[mask].sum() > slight[side])
        ]

    obstacles = dict.fromkeys(pressing(use, beyond=True), "overrides the candidate")
    if callable(rule) and cut_on_the_way and not obstacles and not ends_up_alike(grid, rule, run):
        needs = Use.of(grid, replace(run, recurrent=np.ones(len(reached), dtype=bool)), wishes)
        sides = [side for side, mask in needs.at(grid, beyond=True).items() if mask.any()]
        obstacles = dict.fromkeys(sides, "overrides the candidate on its way from the empty system")
    standing = pressing(use, beyond=False)
    if "queue" in standing:
        obstacles["queue"] = f"is reached with probability {use.probability[use.at(grid)['queue']].sum():.2g}"
    if comparison.verdict == "optimal":
        if isinstance(rule, Table) and grid.production.can_queue and len(rule) > box.queue + 1:
            obstacles.setdefault("queue", f"leaves out rows of the table, which has {len(rule)}")
        recurrent = reached[run.recurrent]
        forced = grid.pick(flattered & (allowed == wishes), recurrent)
        if forced.any():
            best = grid.pick(guide.within(guide.best, grid)[:, :, None], recurrent)
            better = replace(use, order=np.where(forced, best, use.order))
            for side in pressing(better, beyond=True) or ["queue"]:
                obstacles.setdefault(side, "holds the optimiser back from a better order")
        for side in standing:
            obstacles.setdefault(side, "leaves the optimiser no room beyond the candidate")
        if not obstacles and _improvable_further_out(candidate, box, guide):
            obstacles["queue"] = "hides a longer queue at which another order is better"
        doubted = grid.pick(slandered, recurrent)
        if not obstacles and use.probability[doubted].sum() > 100 * grid.production.tail:
            obstacles["queue"] = "changes which orders are optimal"

    verdict, reason = comparison.verdict, comparison.reason
    if verdict != "inconclusive" and obstacles:
        facts = "; ".join(f"{bound_name(side, box)} {fact}" for side, fact in obstacles.items())
        drifts = callable(rule) and not obstacles.keys().isdisjoint(("low", "high"))
        verdict, reason = (
            "inconclusive",
            f"{facts}. Widen [bounds]" + ", unless its position drifts without limit" * drifts,
        )
    elif verdict != "inconclusive" and not (reduced.solution.converged and guide.solution.converged):
        verdict, reason = ("inconclusive", "the reduced MDP did not converge, so the effect of the bounds is unknown")
    room = Box(0, needs.top(needs.order, 0) + 1, 0, needs.top(needs.position + needs.order, 0) + ROOM)
    return Judged(candidate, wishes, orders, comparison, use, verdict, reason, obstacles, room)


def run_leg(
    production: Production, first: Box, candidates: Sequence[Candidate], max_sweeps: int, progress: Progress
) -> SolvedLeg:
    """Solve and judge, and do it again on wider bounds for as long as an automatic one is in the way."""
    bounds = production.instance.bounds
    tables = [candidate.rule for candidate in candidates if isinstance(candidate.rule, Table)]
    automatic = {side for side, key in _KEYS.items() if getattr(bounds, key) is None}
    leg = None
    for _ in range(_ROUNDS):
        try:
            progress("choosing bounds")
            wanted, guide = plan(production, first, tables)
            box = wanted.overruled(bounds)
            require_room(production, box)
        except TooLargeError:
            if leg is None:
                raise
            break
        leg = None  # frees the narrower model's arrays
        grid = Grid(production, box, full=production.steps > 0)
        solution = iterate(grid, max_sweeps, progress)
        progress("comparing the candidate with the optimum")
        reduced = Reduced(grid.reduced if grid.full else grid)
        leg = SolvedLeg(
            grid, solution, reduced, guide, tuple(_judge(grid, solution, reduced, guide, c) for c in candidates)
        )
        sides = {side for judged in leg.judged if judged.obstacles.keys() <= automatic for side in judged.obstacles}
        if len(automatic) == len(_KEYS) and leg.truncation_error > ACCURACY / 10:
            sides |= {"queue", *leg.holding_back}
        if not sides or not solution.converged:
            break
        first = wanted.widened(sides)
        for judged in leg.judged:  # a function's needs are only known once it has run
            first |= judged.room
    assert leg is not None
    return leg
