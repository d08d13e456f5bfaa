"""Policy iteration in fractions, for policies whose bias is a polynomial on each cell.

That holds with one counter if, far out, the rates and the policy are constant and stable, and the counter falls by one
into one phase. It holds for the cμ rule, and for a chain with finitely many states. The Poisson equation c + Δh = g is
solved for that form, coefficient by coefficient. It has a solution for an unstable policy too, but not one that is
bounded below; the checker sees to that.
"""

from collections.abc import Iterator, Mapping

from flint import fmpq

from mdpcheck.proof import polynomials
from mdpcheck.proof.equations import Basis, Equation, cost_and_drift, solve
from mdpcheck.proof.polynomials import Vector, constant_term, has_one_sign, is_nonnegative
from mdpcheck.proof.regions import Actions, Bound, CountableMDP, Grid, Piecewise
from mdpcheck.proof.work import Work

_GAIN = 0  # the number of that unknown
_MOST_STEPS = 40
_MOST_WIDENINGS = 6


def evaluate(
    mdp: CountableMDP, cells: Grid, policy: Mapping[Vector, int], covered: Actions, work: Work
) -> Bound | None:
    """The gain and bias of a policy on the states that the `covered` actions reach, if the bias has this form."""
    grid = cells.widened(mdp.jumps)
    ring = mdp.zero.context()
    regions = mdp.reachable_regions(grid, covered, work)
    regions.sort(key=lambda region: sum(map(abs, region[1:])))
    basis: dict[Vector, Basis] = {}
    count = _GAIN + 1
    for cell in dict.fromkeys(map(cells.clip, regions)):
        counters = polynomials.counters_of(cells.direction(cell))
        terms = (m for k in range(mdp.cost_degree + 2) for m in polynomials.monomials(counters, k, len(cell)))
        basis[cell] = list(enumerate((ring.term(exp_vec=exponents) for exponents in terms), count))
        count += len(basis[cell])

    def poisson_equations() -> Iterator[Equation]:
        for region in reversed(regions):  # from far out, where a bias of another form shows at once
            row = mdp.rows_in(region)[policy[cells.clip(region)]]
            equations = cost_and_drift(row, region, grid.direction(region), lambda x: basis[cells.clip(x)], work)
            equations[(0,) * len(region)][_GAIN] = fmpq(-1)
            yield from equations.values()

    if (values := solve(poisson_equations(), work)) is None:
        return None
    pieces = {cell: sum((values.get(k, 0) * term for k, term in terms), mdp.zero) for cell, terms in basis.items()}
    at_start = pieces[cells.clip(mdp.initial)](*mdp.initial)
    bias = Piecewise(cells, {cell: piece - at_start for cell, piece in pieces.items()})
    gain = polynomials.fraction(values.get(_GAIN, fmpq(0)))
    return Bound(gain, bias, grid, {cell: policy[cell] for cell in basis})


def iterate(mdp: CountableMDP, cells: Grid, policy: Mapping[Vector, int], work: Work) -> Iterator[tuple[Bound, bool]]:
    """Each policy's evaluation on all states, and whether no action improves on it. It stops where the form is lost."""
    for _ in range(_MOST_STEPS):
        if (evaluation := evaluate(mdp, cells, policy, mdp.every_action, work)) is None:
            return
        if (improvement := _improved(mdp, evaluation, work)) is None:
            yield evaluation, False
            return
        grid, better = improvement
        is_optimal = all(action == policy[cells.clip(region)] for region, action in better.items())
        yield evaluation._replace(grid=grid), is_optimal
        if is_optimal:
            return
        cells, policy = coarsest(mdp, grid, better)


def coarsest(mdp: CountableMDP, grid: Grid, policy: Mapping[Vector, int]) -> tuple[Grid, dict[Vector, int]]:
    """The same policy on as few cells as will hold it."""
    low = list(mdp.grid.low)
    high = list(mdp.grid.high)
    for region, action in policy.items():
        for i in mdp.counters:
            for step in (-1, 1):
                outward = (*region[:i], region[i] + step, *region[i + 1 :])
                if step * region[i] >= 0 and policy.get(outward, action) != action:
                    low[i] = min(low[i], outward[i])
                    high[i] = max(high[i], outward[i])
    cells = Grid(tuple(low), tuple(high))
    merged = {cells.clip(region): action for region, action in policy.items()}
    needed = mdp.reachable_regions(cells.widened(mdp.jumps), mdp.every_action, Work(10**18))
    return cells, {cells.clip(region): merged.get(cells.clip(region), 0) for region in needed}


def _improved(mdp: CountableMDP, evaluation: Bound, work: Work) -> tuple[Grid, dict[Vector, int]] | None:
    """A grid on whose regions each action's regret has one sign, with the best action in each; or None."""
    grid = evaluation.grid
    gain = polynomials.rational(evaluation.gain)
    for _ in range(_MOST_WIDENINGS):
        wider = grid
        policy: dict[Vector, int] = {}
        least: dict[Vector, tuple[fmpq, fmpq]] = {}
        for region, action, row in mdp.reachable(grid, mdp.every_action, work):
            work.spend(3 * len(row.moves))
            direction = grid.direction(region)
            regret = evaluation.h.cost_and_drift(row, region, direction) - gain
            policy.setdefault(region, evaluation.policy[evaluation.h.cells.clip(region)])
            if is_nonnegative(regret):
                continue
            if not has_one_sign(regret):
                if (shift := polynomials.least_shift(regret, has_one_sign)) is None:
                    return None
                wider = wider.joined(grid.pushed(direction, polynomials.variables_of(regret), shift))
                continue
            size = (constant_term(regret), sum(regret.coeffs()))
            if region not in least or size < least[region]:
                least[region] = size
                policy[region] = action
        if wider == grid:
            return grid, policy
        grid = wider
    return None
