"""A user's MDP: their own states and actions over a checked sparse matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mdpcheck.errors import InputError, suggest
from mdpcheck.mdp.types import Floats, Ints

ROUNDING = 5e-7
"""A row that sums to 1 within this is renormalised; any other is refused."""
_LARGEST_REWARD = 1e150


@dataclass(frozen=True, eq=False, repr=False)
class MDP:
    """A finite Markov decision process. Get one from `explore`, `from_arrays` or `read_mdp`."""

    states: Sequence[Any]
    """The user's label for each state."""
    initial: int
    """A place in `states`."""
    notes: tuple[str, ...]
    """What was adjusted or assumed on the way in."""
    _first: Ints
    _matrix: sparse.csr_array
    _rewards: Mapping[str, Floats]
    _codes: Ints
    _names: Sequence[Any]

    def __repr__(self) -> str:
        pairs, states = self._matrix.shape
        return f"<MDP: {states:,} states, {pairs:,} state-action pairs, {self.transitions:,} transitions>"

    @property
    def transitions(self) -> int:
        return int(self._matrix.nnz)

    def actions(self, index: int) -> list[Any]:
        """The actions of states[index]."""
        return [self._names[code] for code in self._codes[self._first[index] : self._first[index + 1]]]

    def _reward(self, name: str | None) -> Floats:
        if not self._rewards:
            raise InputError("the model has no rewards. Export it with a reward model.")
        if name is None and len(self._rewards) > 1:
            raise InputError(f"the model has several rewards. Choose one with --reward: {', '.join(self._rewards)}.")
        if name is not None and name not in self._rewards:
            raise InputError(f"the model has no reward named {name}. {suggest(name, self._rewards)}")
        return self._rewards[next(iter(self._rewards)) if name is None else name]

    def to_arrays(self, reward: str | None = None) -> tuple[list[sparse.csr_matrix], Floats]:
        """P[a] and R[s, a] for pymdptoolbox. A state with fewer actions than others repeats its last one."""
        slots = np.arange(np.diff(self._first).max())
        pairs = np.minimum(self._first[:-1, None] + slots, self._first[1:, None] - 1)
        return [sparse.csr_matrix(self._matrix[pairs[:, slot]]) for slot in slots], self._reward(reward)[pairs]


def assemble(
    states: Sequence[Any],
    first: Any,
    rows: tuple[Any, Any, Any],
    rewards: Mapping[str, Any],
    actions: tuple[Any, Sequence[Any]],
    initial: int = 0,
    notes: Sequence[str] = (),
    lines: Sequence[int] | None = None,
) -> MDP:
    """Check a model and make it an MDP. `rows` is (data, indices, indptr), which the MDP takes over."""
    first, codes, names = np.asarray(first, dtype=np.int64), np.asarray(actions[0]), actions[1]
    data, indices, indptr = np.asarray(rows[0], dtype=float), np.asarray(rows[1]), np.asarray(rows[2])
    paid = {name: np.ascontiguousarray(reward, dtype=float) for name, reward in rewards.items()}

    def fault(pair: Any, problem: str) -> InputError:
        state = states[int(np.searchsorted(first, pair, side="right")) - 1]
        line = "" if lines is None else f"line {lines[pair]}: "
        return InputError(f"{line}state {state}, action {names[codes[pair]]}: {problem}")

    def pair_of(entry: Any) -> int:
        return int(np.searchsorted(indptr, entry, side="right")) - 1

    if not len(states):
        raise InputError("the model has no states.")
    if not 0 <= initial < len(states):
        raise InputError(f"the initial state {initial} is not one of the states 0 to {len(states) - 1}.")
    for state in np.flatnonzero(np.diff(first) <= 0)[:1]:
        raise InputError(f"state {states[state]} has no action. Give it one; a self-loop makes it absorbing.")
    for entry in np.flatnonzero(~((data >= 0) & (data < np.inf)))[:1]:
        raise fault(pair_of(entry), f"{data[entry]} is not a probability. Use numbers from 0 to 1.")
    for entry in np.flatnonzero((indices < 0) | (indices >= len(states)))[:1]:
        raise fault(pair_of(entry), f"successor {indices[entry]} is not one of the states 0 to {len(states) - 1}.")
    for name, reward in paid.items():
        for pair in np.flatnonzero(~(np.abs(reward) <= _LARGEST_REWARD))[:1]:
            raise fault(pair, f"{name} is {reward[pair]}. Use a finite number, below {_LARGEST_REWARD:g}.")

    small = np.int32 if len(data) < 2**31 else np.int64
    arrays = (data, indices.astype(small, copy=False), indptr.astype(small, copy=False))
    matrix = sparse.csr_array(arrays, shape=(len(indptr) - 1, len(states)))
    totals = matrix @ np.ones(len(states))
    error = np.abs(totals - 1)
    for pair in np.flatnonzero(error > ROUNDING)[:1]:
        raise fault(pair, f"the probabilities sum to {totals[pair]:.10g}, not 1. Mend them, or add what is missing.")
    if rounded := np.count_nonzero(error > 1e-13):
        notes = [*notes, f"{rounded:,} rows missed a sum of 1 by up to {error.max():.1g}, and were renormalised."]
    matrix.data /= np.repeat(totals, np.diff(matrix.indptr))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return MDP(states, initial, tuple(notes), first, matrix, paid, codes, names)
