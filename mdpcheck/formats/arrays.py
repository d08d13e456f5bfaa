"""An MDP from arrays of transitions and rewards."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from mdpcheck.errors import InputError
from mdpcheck.mdp.matrix import MDP, assemble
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


def from_arrays(transitions: Any, rewards: Any, *, initial: int | Iterable[int] = 0, layout: str | None = None) -> MDP:
    """Build an MDP from arrays. Sparse input stays sparse.

    `transitions[a]` is the S × S matrix of action a, unless `layout` is "SAS" (QuantEcon) or "SSA" (R and MATLAB).
    A lone S × S matrix is a chain. `rewards` has the shape (S,), (S, A) or that of the transitions, and an infinite
    penalty forbids an action.

    >>> from_arrays([[[0.9, 0.1]], [[0.7, 0.3]]], [1, 6], layout="SAS")
    <MDP: 2 states, 2 state-action pairs, 4 transitions>
    """
    order, given = _layout(layout), _numbers(transitions, _NOT_MATRICES)
    cube = given if isinstance(given, np.ndarray) and given.ndim == 3 else None
    if cube is not None and not _square(cube, order):
        raise InputError(
            f"the transitions have the shape {cube.shape}, which is not {_shape(order)}. {_fits(cube, order)}"
        )
    blocks = _blocks(given, order)
    try:
        model = _assembled(blocks, rewards, order, initial)
    except InputError as error:
        if cube is not None and "sum to" in str(error) and _likely(cube, order):
            raise InputError(f"{error} {_fits(cube, order)}") from None
        raise
    if layout is None and cube is not None and (others := _likely(cube, order)):
        hints = " or ".join(f"{other} for {_DESCRIBED[other]}" for other in others)
        note = (
            f"There are as many actions as states. The array was read as {_DESCRIBED[order]}; name the layout {hints}."
        )
        model = replace(model, notes=(*model.notes, note))
    return model


def _layout(layout: str | None) -> str:
    letters = re.sub(r"[^A-Z]", "", str("ASS" if layout is None else layout).upper())
    if (order := _TOOLS.get(letters, letters)) not in _AXES:
        choices = "; ".join(f"{name} for {words}" for name, words in _DESCRIBED.items())
        raise InputError(f"the layout {layout!r} is unknown. Use {choices}.")
    return order


def _shape(order: str) -> str:
    return f"({', '.join(order)})"


def _square(cube: Any, order: str) -> bool:
    _, states, successors = cube.transpose(_AXES[order]).shape
    return states == successors


def _likely(cube: Any, order: str) -> list[str]:
    """The other layouts that make another MDP of the array. A row of zeros may be a forbidden action's."""
    found = []
    for other in _AXES:
        if other != order and _square(cube, other):
            turned = cube.transpose(_AXES[other])
            totals = turned.sum(axis=2, dtype=float)
            stochastic = ((np.abs(totals - 1) < 1e-4) | (totals == 0)).all()
            if stochastic and not np.array_equal(turned, cube.transpose(_AXES[order])):
                found.append(other)
    return found


def _fits(cube: Any, order: str) -> str:
    others = _likely(cube, order) or [other for other in _AXES if other != order and _square(cube, other)]
    if not others:
        return "Give one S × S matrix for each action."
    hints = (
        f'{_shape(other)}, {_DESCRIBED[other]}: name it with layout="{other}" or --layout {other}' for other in others
    )
    return f"The array fits {'; or '.join(hints)}."


def _numbers(values: Any, problem: str) -> Any:
    """A sparse matrix, a dense array, or a list of those if they make no one array."""
    if sparse.issparse(values):
        found = values
    else:
        try:
            if not hasattr(values, "__array__") and not isinstance(values, str):
                values = list(values)
            nested = isinstance(values, list) or (np.ndim(values) == 1 and np.asarray(values).dtype == object)
            if nested and (any(map(sparse.issparse, values)) or _differ_in_shape(values)):
                return [_numbers(part, problem) for part in values]
            found = np.asarray(list(values) if nested else values)
            if found.dtype.kind in "OSU" or found.dtype == np.float16:
                found = found.astype(float)
        except (TypeError, ValueError, OverflowError):
            raise InputError(problem) from None
    if found.dtype.kind not in "biuf":
        raise InputError(problem)
    return found


def _differ_in_shape(parts: Sequence[Any]) -> bool:
    """Whether these are matrices with different numbers of rows."""
    return len(parts) > 1 and np.ndim(parts[0]) == 2 and len(set(map(len, parts))) > 1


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


def widened(values: Any) -> Floats:
    """As float64. A float32 that prints as a short decimal becomes that decimal, so that 0.1 stays one tenth."""
    wide = np.asarray(values, dtype=float)
    if values.dtype != np.float32:
        return wide
    with np.errstate(all="ignore"):
        digits = 5 - np.floor(np.log10(np.abs(wide)))
        scale = 10.0 ** np.abs(digits)
        short = np.where(digits >= 0, np.rint(wide * scale) / scale, np.rint(wide / scale) * scale)
        return np.where(short.astype(np.float32) == values, short, wide)


def _assembled(blocks: list[Any], rewards: Any, order: str, initial: int | Iterable[int]) -> MDP:
    size, count = blocks[0].shape[0], len(blocks)
    single = any(block.dtype == np.float32 for block in blocks)
    parts = [sparse.csr_array(block, dtype=np.float32 if block.dtype == np.float32 else float) for block in blocks]
    parts = [sparse.csr_array((widened(part.data), part.indices, part.indptr), shape=part.shape) for part in parts]
    matrix = sparse.vstack(parts, format="csr")[np.arange(size * count).reshape(count, size).T.ravel()]
    del parts
    paid, amounts = _rewards(rewards, matrix, count, order)
    return assemble(
        range(size),
        np.arange(size + 1) * count,
        (matrix.data, matrix.indices, matrix.indptr),
        {"reward": paid},
        (np.tile(np.arange(count), size), range(count)),
        initial,
        by_transition={} if amounts is None else {"reward": amounts},
        single_precision=single,
    )


def _rewards(rewards: Any, matrix: sparse.csr_array, count: int, order: str) -> tuple[Floats, Floats | None]:
    """The reward of each pair, and of each transition if it was given so."""
    size = matrix.shape[1]
    cube = tuple({"A": count, "S": size}[letter] for letter in order)
    problem = f"the rewards must be numbers of shape ({size},), ({size}, {count}) or {cube}."
    given = _numbers(rewards, problem)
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
    count, pairs = len(blocks), row_of(matrix.indptr, np.arange(matrix.nnz))
    amounts, throughout = np.zeros(matrix.nnz), np.zeros(matrix.shape[0])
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
