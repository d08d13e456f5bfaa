"""An MDP from arrays of transitions and rewards."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from mdpcheck.errors import InputError
from mdpcheck.formats.initial import Initial, start_of
from mdpcheck.formats.numerics import as_numbers, as_sparse, widened
from mdpcheck.formats.pairs import assemble_pairs
from mdpcheck.mdp.matrix import MDP
from mdpcheck.mdp.stochastic import row_of
from mdpcheck.mdp.types import Floats

_AXES = {"ASS": (0, 1, 2), "SAS": (1, 0, 2), "SSA": (2, 0, 1)}
"""For each layout, the axes of the action, the state and the next state."""
_TOOLS = {"PYMDPTOOLBOX": "ASS", "QUANTECON": "SAS", "MATLAB": "SSA", "R": "SSA"}
_DESCRIBED = {
    "ASS": "P[a, s, s′], as in pymdptoolbox",
    "SAS": "P[s, a, s′], as in QuantEcon",
    "SSA": "P[s, s′, a], as in R and MATLAB",
}
_NOT_MATRICES = "the transitions must be one S × S matrix of numbers for each action."
_BY_COLUMNS = "The columns sum to 1 instead: transpose each matrix, so that row s is the law of the state after s."


def from_arrays(transitions: Any, rewards: Any, *, initial: Initial = 0, layout: str | None = None) -> MDP:
    """Build an MDP from arrays. Sparse input stays sparse.

    `transitions[a]` is the S × S matrix of action a, unless `layout` is "SAS" (QuantEcon) or "SSA" (R and MATLAB).
    A lone S × S matrix is a chain. `rewards` has the shape (S,), (S, A) or that of the transitions. An infinite
    penalty or a row of zeros forbids an action. `initial` is a state, several states, or a distribution.

    >>> from_arrays([[[0.9, 0.1]], [[0.7, 0.3]]], [1, 6], layout="SAS")
    <MDP: 2 states, 2 state-action pairs, 4 transitions>
    """
    order = _layout(layout)
    given = as_numbers(transitions, _NOT_MATRICES)
    cube = given if isinstance(given, np.ndarray) and given.ndim == 3 else None
    if cube is not None and not _is_square(cube, order):
        raise InputError(
            f"the transitions have the shape {cube.shape}, which is not {_shape(order)}. {_layout_hint(cube, order)}"
        )
    blocks = _blocks(given, order)
    try:
        model = _assembled(blocks, rewards, order, initial)
    except InputError as error:
        hints = []
        if "sum to" in str(error):
            if _by_columns(blocks):
                hints.append(_BY_COLUMNS)
            if cube is not None and _plausible_layouts(cube, order):
                hints.append(_layout_hint(cube, order))
        if hints:
            raise InputError(" ".join([str(error).rpartition(". ")[0] + ".", *hints])) from None
        raise
    others = _plausible_layouts(cube, order) if layout is None and cube is not None else []
    if others:
        names = " or ".join(f"{other} for {_DESCRIBED[other]}" for other in others)
        note = (
            f"There are as many actions as states. The array was read as {_DESCRIBED[order]}; name the layout {names}."
        )
        model = replace(model, notes=(*model.notes, note))
    return model


def _layout(layout: str | None) -> str:
    letters = re.sub(r"[^A-Z]", "", str("ASS" if layout is None else layout).upper())
    order = _TOOLS.get(letters, letters)
    if order not in _AXES:
        choices = "; ".join(f"{name} for {words}" for name, words in _DESCRIBED.items())
        raise InputError(f"the layout {layout!r} is unknown. Use {choices}.")
    return order


def _shape(order: str) -> str:
    return f"({', '.join(order)})"


def _is_square(cube: Any, order: str) -> bool:
    _, states, successors = cube.transpose(_AXES[order]).shape
    return states == successors


def _plausible_layouts(cube: Any, order: str) -> list[str]:
    """The other layouts that make another MDP of the array. A row of zeros may be a forbidden action's."""
    found = []
    for other in _AXES:
        if other != order and _is_square(cube, other):
            turned = cube.transpose(_AXES[other])
            totals = turned.sum(axis=2, dtype=float)
            stochastic = ((np.abs(totals - 1) < 1e-4) | (totals == 0)).all()
            if stochastic and not np.array_equal(turned, cube.transpose(_AXES[order])):
                found.append(other)
    return found


def _layout_hint(cube: Any, order: str) -> str:
    others = _plausible_layouts(cube, order) or [other for other in _AXES if other != order and _is_square(cube, other)]
    if not others:
        return "Give one S × S matrix for each action."
    hints = (
        f'{_shape(other)}, {_DESCRIBED[other]}: name it with layout="{other}" or --layout {other}' for other in others
    )
    return f"The array fits {'; or '.join(hints)}."


def _blocks(given: Any, order: str) -> list[Any]:
    """The matrix of each action."""
    if not isinstance(given, list) and given.ndim == 2:
        if given.shape[0] != given.shape[1]:
            raise InputError(f"the transitions have the shape {given.shape}. Give one S × S matrix for each action.")
        return [given]
    if isinstance(given, np.ndarray) and given.ndim == 3:
        given = list(given.transpose(_AXES[order]))
    elif order != "ASS":
        raise InputError(f"the layout {order} is for one dense array. A list of matrices has one for each action.")
    if not isinstance(given, list) or not given or any(isinstance(block, list) or block.ndim != 2 for block in given):
        raise InputError(_NOT_MATRICES)
    size = given[0].shape[0]
    for action, block in enumerate(given):
        if block.shape != (size, size):
            raise InputError(f"the matrix of action {action} has shape {block.shape}. Make it ({size}, {size}).")
    return given


def _by_columns(blocks: list[Any]) -> bool:
    """Whether it is the columns that are distributions. A column of zeros may be a forbidden action's."""
    totals = np.concatenate([np.asarray(block.sum(axis=0, dtype=float)).ravel() for block in blocks])
    return bool(totals.any() and ((np.abs(totals - 1) < 1e-4) | (totals == 0)).all())


def _assembled(blocks: list[Any], rewards: Any, order: str, initial: Initial) -> MDP:
    size = blocks[0].shape[0]
    count = len(blocks)
    by_state = np.arange(size * count).reshape(count, size).T.ravel()
    matrix = sparse.vstack([as_sparse(block) for block in blocks], format="csr")[by_state]
    paid, amounts = _rewards(rewards, matrix, count, order)
    return assemble_pairs(
        np.repeat(np.arange(size), count),
        (np.tile(np.arange(count), size), range(count)),
        matrix,
        paid,
        start_of(initial, size),
        amounts=amounts,
        single_precision=any(block.dtype == np.float32 for block in blocks),
    )


def _rewards(rewards: Any, matrix: sparse.csr_array, count: int, order: str) -> tuple[Floats, Floats | None]:
    """The reward of each pair, and of each transition if it was given so."""
    size = matrix.shape[1]
    cube = tuple({"A": count, "S": size}[letter] for letter in order)
    problem = f"the rewards must be numbers of shape ({size},), ({size}, {count}) or {cube}."
    given = as_numbers(rewards, problem)
    shape = None if isinstance(given, list) else given.shape
    if shape in ((size,), (size, count), (size, 1), (1, size)):
        table = widened(given.toarray() if sparse.issparse(given) else given)
        return np.broadcast_to(table.reshape(size, -1), (size, count)).flatten(), None
    if shape == (count, size):
        raise InputError(f"{problem} These have the shape {shape}: transpose them.")
    try:
        blocks = _blocks(given, "ASS" if shape is None else order)
    except InputError:
        raise InputError(problem) from None
    if len(blocks) != count or blocks[0].shape != (size, size):
        raise InputError(problem)
    return _by_transition(blocks, matrix)


def _by_transition(blocks: list[Any], matrix: sparse.csr_array) -> tuple[Floats, Floats]:
    """A pair's reward is the mean over its row. An infinite penalty on every successor forbids it in any case."""
    count = len(blocks)
    pairs = row_of(matrix.indptr, np.arange(matrix.nnz))
    amounts = np.zeros(matrix.nnz)
    throughout = np.zeros(matrix.shape[0])
    for action, block in enumerate(blocks):
        entries = np.flatnonzero((pairs % count == action) & (matrix.data > 0))
        if sparse.issparse(block):
            block = sparse.csr_array(block)
        else:
            throughout[action::count] = np.where((block == block[:, :1]).all(axis=1), block[:, 0], 0)
        if len(entries):
            amounts[entries] = widened(block[pairs[entries] // count, matrix.indices[entries]])
    with np.errstate(all="ignore"):
        totals = np.bincount(pairs, matrix.data, len(throughout))
        means = np.bincount(pairs, matrix.data * amounts, len(throughout)) / np.where(totals > 0, totals, 1)
    return np.where(np.isinf(throughout), throughout, means), amounts
