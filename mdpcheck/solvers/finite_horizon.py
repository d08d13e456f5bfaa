"""The least expected cost over N periods: V(0) is the terminal cost, and V(n) = min (c + βPV(n − 1)).

Method. Backward induction (Puterman 1994, section 4.5), which stops after N sweeps. Each period may have its own
states, pairs and costs.

Bounds. Each value carries a bound on its rounding. That of a Q-value is the expected bound of its successors plus the
rounding of its own sum, so a large value blurs only the states that can reach it. The part that all the values of a
period have in common is kept apart, since it grows with N and decides nothing. What is too close to call is decided
in fractions.
"""

from collections.abc import Sequence

import numpy as np

from mdpcheck.linalg.csr import Rows
from mdpcheck.linalg.jit import compiled, in_parallel
from mdpcheck.mdp.sparse import SparseModel
from mdpcheck.mdp.types import EPSILON, Floats, Ints
from mdpcheck.progress import Progress, counted, silent
from mdpcheck.solvers.exact import totals as exact
from mdpcheck.solvers.exact.precise import BRIEF, FULL, within_reach
from mdpcheck.solvers.totals import NOISE, TIE, Discount, Totals, are_duplicates, is_sharp


def optimise(
    periods: Sequence[SparseModel],
    terminal: Floats,
    discount: Discount,
    progress: Progress = silent,
    *,
    in_fractions: bool = True,
) -> Totals:
    """The optimum of every period. A period's matrix leads to the states of the next, or to those of `terminal`."""
    state_ends = np.cumsum([0, *(period.n_states for period in periods)]).tolist()
    pair_ends = np.cumsum([0, *(len(period.cost) for period in periods)]).tolist()
    values, errors, relative = np.empty((3, state_ends[-1]))
    regrets, noise = np.empty((2, pair_ends[-1]))
    policy = np.empty(state_ends[-1], dtype=np.int64)
    is_open = False
    is_close = False

    later = terminal
    later_errors = 4 * EPSILON * np.abs(terminal)
    level = 0.0
    level_error = 0.0
    for place in counted(range(len(periods) - 1, -1, -1), progress, "backward induction"):
        period = periods[place]
        states = slice(state_ends[place], state_ends[place + 1])
        pairs = slice(pair_ends[place], pair_ends[place + 1])
        shared = min(max(0.0, later.min()), later.max())  # the value nearest to 0, so that no other grows
        level = discount.factor * (level + shared)
        level_error = discount.factor * level_error + 4 * EPSILON * (abs(level) + abs(shared))
        margin = (period.terms + 8) * EPSILON
        successors = np.column_stack([later - shared, later_errors]) * discount.factor
        found = (relative[states], errors[states], policy[states], regrets[pairs], noise[pairs])
        arguments = (period.rows, period.cost, successors, margin, margin * abs(shared), *found)
        calls = in_parallel(_sweep, period.n_states, period.matrix.nnz, *arguments)
        is_open = is_open or any(has_open_pairs for _, has_open_pairs in calls)
        if not is_close and any(close for close, _ in calls) and (is_open or within_reach(period, BRIEF)):
            is_close = not are_duplicates(period, np.flatnonzero(regrets[pairs] <= 0), policy[states])

        later = relative[states]
        later_errors = errors[states].copy()
        values[states] = later + level
        errors[states] += level_error
        policy[states] += pair_ends[place]

    lower = np.nextafter(values - errors, -np.inf)
    upper = np.nextafter(values + errors, np.inf)
    open_pairs = np.flatnonzero(regrets < 0)
    regrets[open_pairs] = 0
    totals = Totals(values, lower, upper, policy, regrets, relative, open_pairs, len(periods))
    if not in_fractions or (not is_close and is_sharp(values, upper - lower, periods[0].scale)):
        return totals
    return exact.finite_horizon(totals, noise, periods, terminal, discount.exact, FULL if is_open else BRIEF, progress)


@compiled
def _sweep(
    rows: Rows,
    cost: Floats,
    successors: Floats,
    margin: float,
    shared_rounding: float,
    values: Floats,
    errors: Floats,
    policy: Ints,
    regrets: Floats,
    noise: Floats,
    start: int,
    stop: int,
) -> tuple[bool, bool]:
    """One period. `successors` has the next period's discounted values, each with its error.

    A regret that is too close to call is written as 0, or negated if it seems to be more than a tie. Return whether
    there was one of either kind, and of the second.
    """
    is_close = False
    is_open = False
    widest = 0
    for state in range(start, stop):
        widest = max(widest, rows.first[state + 1] - rows.first[state])
    pair_errors = np.empty(widest)
    for state in range(start, stop):
        first = rows.first[state]
        last = rows.first[state + 1]
        best = first
        for pair in range(first, last):
            signed = 0.0
            absolute = 0.0
            carried = 0.0
            for k in range(rows.indptr[pair], rows.indptr[pair + 1]):
                signed += rows.data[k] * successors[rows.indices[k], 0]
                absolute += rows.data[k] * abs(successors[rows.indices[k], 0])
                carried += rows.data[k] * successors[rows.indices[k], 1]
            regrets[pair] = cost[pair] + signed
            noise[pair] = NOISE * (abs(cost[pair]) + absolute) + shared_rounding
            pair_errors[pair - first] = (1 + margin) * carried + margin * (abs(cost[pair]) + absolute)
            if regrets[pair] < regrets[best]:
                best = pair
        policy[state] = best
        values[state] = regrets[best]
        errors[state] = pair_errors[best - first]
        best_noise = noise[best]
        for pair in range(first, last):
            regret = regrets[pair] - values[state]
            error = pair_errors[pair - first] + pair_errors[best - first]
            noise[pair] += best_noise
            errors[state] = max(errors[state], pair_errors[pair - first] - regret)
            if pair != best and regret <= max(error, noise[pair]):
                is_close = True
                regret = -regret if regret > TIE / NOISE * noise[pair] else 0.0
                is_open |= regret < 0
            regrets[pair] = regret
    return is_close, is_open
