"""End components: the largest sets of states that a policy can stay in and move around in for ever."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from mdpcheck.mdp import loops
from mdpcheck.mdp.chain import smallest_by
from mdpcheck.mdp.sparse import SparseModel
from mdpcheck.mdp.types import Floats, Ints, Mask


class EndComponents(NamedTuple):
    label: Ints
    """By state. A state in no end component has a label to itself."""
    inside: Mask
    """By pair: whether it stays in an end component."""


def end_components(model: SparseModel) -> EndComponents:
    """Drop the pairs that can leave their strongly connected component, until none can."""
    matrix, starts = model.matrix, model.matrix.indptr[:-1]
    alive = np.ones(len(model.cost), dtype=bool)
    into = None
    while True:
        label = csgraph.connected_components(model.graph(alive), connection="strong")[1]
        home, reached = label[model.owner], label[matrix.indices]
        stays = (np.minimum.reduceat(reached, starts) == home) & (np.maximum.reduceat(reached, starts) == home)
        if stays[alive].all():
            return EndComponents(label, alive)
        alive &= stays
        into = matrix.tocsc() if into is None else into
        exits = np.bincount(model.owner[alive & (model.moving > 0)], minlength=model.n_states)
        loops.prune(into.indptr.astype(np.int64), into.indices.astype(np.int64), model.owner, alive, exits)


def steer(model: SparseModel, components: EndComponents, gains: Floats, slack: Floats, policy: Ints) -> None:
    """Send every state towards the lowest gain of its end component, however far away that is."""
    lowest = np.full(components.label.max() + 1, np.inf)
    np.minimum.at(lowest, components.label, gains)
    astray = gains > lowest[components.label] + slack
    if not astray.any():
        return
    backwards = model.graph(components.inside).T
    distance = csgraph.dijkstra(backwards, indices=np.flatnonzero(~astray), unweighted=True, min_only=True)
    nearest = np.minimum.reduceat(distance[model.matrix.indices], model.matrix.indptr[:-1])
    useful = np.flatnonzero(components.inside & astray[model.owner] & (nearest < distance[model.owner]))
    chosen = useful[smallest_by((model.matrix @ distance)[useful], model.owner[useful])]
    policy[model.owner[chosen]] = chosen
