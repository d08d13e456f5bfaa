"""End components: the largest sets of states that a policy can stay in and move around in for ever."""

from itertools import count
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csgraph

from mdpcheck.linalg.components import strong_components
from mdpcheck.linalg.csr import Rows, csr_of
from mdpcheck.linalg.jit import compiled
from mdpcheck.mdp.markov_chain import smallest_by
from mdpcheck.mdp.sparse import SparseModel
from mdpcheck.mdp.types import Floats, Ints, Mask


class EndComponents(NamedTuple):
    label: Ints
    """By state. A state in no end component has a label to itself."""
    inside: Mask
    """By pair: whether it stays in an end component."""


_found = WeakKeyDictionary[SparseModel, EndComponents]()


def end_components(model: SparseModel) -> EndComponents:
    """Drop the pairs that can leave their strongly connected component, until none can."""
    if model in _found:
        return _found[model]
    label = model.components
    alive = np.ones(len(model.cost), dtype=bool)
    into = None
    for turn in count():
        if not _drop_leaving_pairs(model.rows, label, alive):
            break
        if turn:  # a long line would otherwise lose one state in each turn
            into = into or csr_of(model.matrix.T.tocsr())
            exits = np.bincount(model.owner[alive & (model.moving > 0)], minlength=model.n_states)
            _prune(into.indptr, into.indices, model.owner, alive, exits)
        label = strong_components(model.rows, alive)
    _found[model] = EndComponents(label, alive)
    return _found[model]


def towards_lowest_gain(model: SparseModel, policy: Ints, gains: Floats, slack: Floats) -> Ints:
    """The policy, changed to send every state towards the lowest gain of its end component, however far away."""
    components = end_components(model)
    policy = policy.copy()
    lowest = np.full(components.label.max() + 1, np.inf)
    np.minimum.at(lowest, components.label, gains)
    above_lowest = gains > lowest[components.label] + slack
    if not above_lowest.any():
        return policy
    backwards = model.graph(components.inside).T
    distance = csgraph.dijkstra(backwards, indices=np.flatnonzero(~above_lowest), unweighted=True, min_only=True)
    nearest = np.minimum.reduceat(distance[model.matrix.indices], model.matrix.indptr[:-1])
    useful = np.flatnonzero(components.inside & above_lowest[model.owner] & (nearest < distance[model.owner]))
    chosen = useful[smallest_by((model.matrix @ distance)[useful], model.owner[useful])]
    policy[model.owner[chosen]] = chosen
    return policy


@compiled
def _drop_leaving_pairs(rows: Rows, label: Ints, alive: Mask) -> int:
    """Clear `alive` for the pairs that can leave their state's component, and count them."""
    dropped = 0
    for state in range(len(label)):
        for pair in range(rows.first[state], rows.first[state + 1]):
            for k in range(rows.indptr[pair], rows.indptr[pair + 1]):
                if alive[pair] and label[rows.indices[k]] != label[state]:
                    alive[pair] = False
                    dropped += 1
    return dropped


@compiled
def _prune(into_ptr: Ints, into: Ints, owner: Ints, alive: Mask, exits: Ints) -> None:
    """Clear `alive` for the pairs that can enter a state with no exit, until there is no such pair.

    `exits` counts each state's live pairs that can leave it. `into_ptr` and `into` list the pairs that can enter it.
    """
    pending = np.empty(len(exits), dtype=np.int64)
    size = 0
    for state in range(len(exits)):
        if exits[state] == 0:
            pending[size] = state
            size += 1
    while size:
        size -= 1
        state = pending[size]
        for k in range(into_ptr[state], into_ptr[state + 1]):
            pair = into[k]
            if alive[pair] and owner[pair] != state:
                alive[pair] = False
                exits[owner[pair]] -= 1
                if exits[owner[pair]] == 0:
                    pending[size] = owner[pair]
                    size += 1
