"""Linear systems (I − P)x = b over states that a Markov chain is sure to leave.

A chain that mixes slowly tends to have small separators, and so sparse factors; one whose factors fill in
tends to mix fast, which suits a Krylov method. So factorise when that is seen to be cheap, and otherwise
only after GMRES has failed.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from mdpcheck.mdp.types import Floats, Ints

_CHEAP = 2e9  # multiplications


class Escape:
    """I − P restricted to `states`."""

    def __init__(self, matrix: sparse.csr_array, states: Ints) -> None:
        rows = matrix[states]
        rows.data[rows.indices == np.repeat(states, np.diff(rows.indptr))] = 0
        # Summing what leaves a state, unlike 1 − P(s, s), loses nothing when it rarely moves.
        self._system = (sparse.diags_array(rows.sum(axis=1)) - rows[:, states]).tocsr() if len(states) else None
        self._direct = len(states) ** 3 <= _CHEAP or _band_work(self._system) <= _CHEAP

    @cached_property
    def _factors(self) -> linalg.SuperLU:
        system = sparse.csc_array(self._system)
        try:  # without pivoting, the factors of this matrix keep tiny probabilities accurate
            return linalg.splu(system, diag_pivot_thresh=0, panel_size=4)
        except RuntimeError:  # leaving is too rare to show in floating point
            return linalg.splu(system + sparse.diags_array(1e-14 * system.diagonal()).tocsc())

    def solve(self, right: Floats, transposed: bool = False) -> Floats:
        if self._system is None or not right.any():
            return np.zeros(len(right))
        if not self._direct:
            system = self._system.T if transposed else self._system
            solution, failed = linalg.gmres(system, right, rtol=1e-11, restart=40, maxiter=20)
            if not failed:
                return solution
            self._direct = True
        return self._factors.solve(right, "T" if transposed else "N")


def _band_work(system: sparse.csr_array) -> float:
    """About the work of a factorisation inside the narrowest band that is easy to find."""
    pattern = (abs(system) + abs(system.T)).tocsr()
    rank = np.argsort(csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True))
    reach = rank - np.minimum.reduceat(rank[pattern.indices], pattern.indptr[:-1])
    return float(np.square(reach, dtype=float).sum())
