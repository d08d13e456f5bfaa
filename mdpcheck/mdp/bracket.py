"""Guaranteed bounds on a gain that may differ by state.

Every policy ends up inside an end component, where Odoni's bound holds for any h. So a vector v is below
the optimal gain if it is constant on each end component, is below that bound there, and does not fall in
expectation under any other pair. Such a v is the value of a stopping problem, lowered by its rounding or,
failing that, with a small reward for each step to leave room for it. It is tested here, not trusted.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mdpcheck.mdp import loops
from mdpcheck.mdp.components import EndComponents, end_components
from mdpcheck.mdp.improvement import policy_iteration
from mdpcheck.mdp.sparse import SparseModel
from mdpcheck.mdp.types import EPSILON, Floats, Mask

_SETTLING = 50_000_000  # multiplications


def lower_bounds(model: SparseModel, values: Floats) -> Floats:
    """By state, a number that no policy's gain is below. It is tight when `values` is an optimal bias."""
    components = end_components(model)
    label, inside = components
    change, rounding = model.drift(np.nan_to_num(values, nan=0, posinf=0, neginf=0))
    residual = model.cost + change - rounding - 4 * EPSILON * np.abs(model.cost)
    stay = np.full(label.max() + 1, np.inf)
    np.minimum.at(stay, label[model.owner[inside]], residual[inside])
    levels = stay[np.isfinite(stay)]
    if np.ptp(levels) <= 1e-12 * np.abs(levels).min():
        return np.full(model.n_states, levels.min())
    stopping, stops = _stopping_problem(model, components, stay)
    bound = np.zeros(stopping.n_states)
    for step_reward in (0, 1e-13):
        cost = np.where(stops, stopping.cost, -step_reward * np.abs(bound)[stopping.owner])
        problem = SparseModel(stopping.first, stopping.matrix, cost)
        bound = np.nan_to_num(policy_iteration(problem, problem.first[:-1]).bias)
        bound[:-1] = np.clip(bound[:-1], levels.min(), np.minimum(stay, levels.max()))
        passes = max(2, _SETTLING // stopping.matrix.nnz)
        loops.settle(stopping.rows, stops, 4 * (model.terms + 8) * EPSILON, levels.min(), bound, passes)
        change, rounding = model.drift(bound[label])
        if (change >= rounding).all():
            return bound[label]
    return _lowest_within_reach(model, stay[label])


def _lowest_within_reach(model: SparseModel, levels: Floats) -> Floats:
    """A shortest path backwards, whose first step costs a level's rank and whose others cost next to nothing."""
    distinct, rank = np.unique(levels, return_inverse=True)
    backwards = (model.graph(np.ones(len(model.cost), dtype=bool)).T > 0) / (2 * model.n_states)
    graph = sparse.block_array([[backwards, None], [(rank + 1.0)[None, :], sparse.csr_array((1, 1))]], format="csr")
    return distinct[csgraph.dijkstra(graph, indices=model.n_states)[:-1].astype(int) - 1]


def upper_bounds(matrix: sparse.csr_array, cost: Floats, values: Floats) -> Floats:
    """By state, a number that the gain of a Markov chain is not above."""
    return -lower_bounds(SparseModel.of_chain(matrix, -cost), -values)


def _stopping_problem(model: SparseModel, components: EndComponents, stay: Floats) -> tuple[SparseModel, Mask]:
    """Each end component is one state, which may stop and pay `stay`. The last state has stopped.

    The mask marks the pairs that stop.
    """
    label, stopped = components.label, len(stay)
    exits, stops = np.flatnonzero(~components.inside), np.append(np.flatnonzero(np.isfinite(stay)), stopped)
    owner = label[model.owner[exits]]
    moves = model.matrix[exits].tocoo()
    away = label[moves.col] != owner[moves.row]
    row, column, chance = moves.row[away], label[moves.col[away]], moves.data[away]
    chance = chance / np.bincount(row, chance)[row]
    leave = sparse.csr_array((chance, (row, column)), shape=(len(exits), stopped + 1))
    entries = (np.ones(len(stops)), (np.arange(len(stops)), np.full(len(stops), stopped)))
    stop = sparse.csr_array(entries, shape=(len(stops), stopped + 1))
    owners = np.concatenate([stops, owner])
    order = np.argsort(owners, kind="stable")
    cost = np.concatenate([stay[stops[:-1]], [0], np.zeros(len(exits))])
    first = np.searchsorted(owners[order], np.arange(stopped + 2))
    return SparseModel(first, sparse.vstack([stop, leave], format="csr")[order], cost[order]), order < len(stops)
