"""An MDP from arrays of transitions and rewards."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from mdpcheck.errors import InputError
from mdpcheck.mdp.matrix import MDP, assemble
from mdpcheck.mdp.types import Floats


def from_arrays(transitions: Any, rewards: Any, *, initial: int | Iterable[int] = 0) -> MDP:
    """Build an MDP from arrays in pymdptoolbox's convention. Sparse input stays sparse.

    `transitions[a]` is the S × S matrix of action a. `rewards` has the shape (S,), (S, A) or (A, S, S).
    """
    try:
        blocks = [sparse.csr_array(block, dtype=float) for block in transitions]
        (size, _), count = blocks[0].shape, len(blocks)
    except (TypeError, ValueError, IndexError):
        raise InputError("the transitions must be one S × S matrix of numbers for each action.") from None
    for action, block in enumerate(blocks):
        if block.shape != (size, size):
            raise InputError(f"the matrix of action {action} has shape {block.shape}. Make it ({size}, {size}).")
    matrix = sparse.vstack(blocks, format="csr")[np.arange(size * count).reshape(count, size).T.ravel()]
    paid = {"reward": _by_state_and_action(rewards, blocks).ravel()}
    actions = (np.tile(np.arange(count), size), range(count))
    rows = (matrix.data, matrix.indices, matrix.indptr)
    return assemble(range(size), np.arange(size + 1) * count, rows, paid, actions, initial)


def _by_state_and_action(rewards: Any, blocks: list[sparse.csr_array]) -> Floats:
    size, count = blocks[0].shape[0], len(blocks)
    try:
        if not sparse.issparse(rewards) and (sparse.issparse(rewards[0]) or np.ndim(rewards[0]) == 2):
            if all(np.shape(paid) == (size, size) for paid in rewards):
                both = zip(blocks, rewards, strict=True)
                return np.column_stack([block.multiply(paid).sum(axis=1) for block, paid in both])
        elif np.shape(rewards) in ((size,), (size, count)):
            table = np.asarray(rewards.toarray() if sparse.issparse(rewards) else rewards, dtype=float)
            return np.broadcast_to(table.reshape(size, -1), (size, count)).copy()
    except (TypeError, ValueError, IndexError):
        pass
    raise InputError(f"the rewards must be numbers of shape ({size},), ({size}, {count}) or ({count}, {size}, {size}).")
