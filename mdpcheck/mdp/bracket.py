"""Guaranteed bounds on a gain that may differ by state.

Every policy ends up inside an end component, where Odoni's bound holds for any h. So a vector v is below
the optimal gain if it is constant on each end component, is below that bound there, and does not fall in
expectation under any other pair. Such a v is the value of a stopping problem that pays a little for each
step, which leaves room for rounding; it is tested here, not trusted.
"""

import numpy as np
from scipy import sparse

from mdpcheck.mdp.components import EndComponents, end_components
from mdpcheck.mdp.improvement import policy_iteration
from mdpcheck.mdp.sparse import SparseModel
from mdpcheck.mdp.types import EPSILON, Floats


def lower_bounds(model: SparseModel, values: Floats) -> Floats:
    """By state, a number that no policy's gain is below. It is tight when `values` is an optimal bias."""
    components = end_components(model)
    label, inside = components
    change, rounding = model.drift(np.nan_to_num(values, nan=0, posinf=0, neginf=0))
    residual = model.cost + change - rounding - 4 * EPSILON * np.abs(model.cost)
    stay = np.full(label.max() + 1, np.inf)
    np.minimum.at(stay, label[model.owner[inside]], residual[inside])
    levels = stay[np.isfinite(stay)]
    size = np.abs(levels).max()
    if np.ptp(levels) > 1e-12 * size:
        for reward in (1e-13 * size, 1e-10 * size):
            stopping = _stopping_problem(model, components, stay, reward)
            bound = policy_iteration(stopping, stopping.first[:-1]).bias[:-1]
            bound = np.minimum(bound, stay)
            change, rounding = model.drift(bound[label])
            if np.isfinite(bound).all() and (change >= rounding).all():
                return np.maximum(bound[label], levels.min())
    return np.full(model.n_states, levels.min())


def upper_bounds(matrix: sparse.csr_array, cost: Floats, values: Floats) -> Floats:
    """By state, a number that the gain of a Markov chain is not above."""
    return -lower_bounds(SparseModel.of_chain(matrix, -cost), -values)


def _stopping_problem(model: SparseModel, components: EndComponents, stay: Floats, reward: float) -> SparseModel:
    """Each end component is one state, which may stop and pay `stay`. The last state has stopped."""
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
    cost = np.concatenate([stay[stops[:-1]], [0], np.full(len(exits), -reward)])
    first = np.searchsorted(owners[order], np.arange(stopped + 2))
    return SparseModel(first, sparse.vstack([stop, leave], format="csr")[order], cost[order])
