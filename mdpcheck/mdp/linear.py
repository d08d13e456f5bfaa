"""Linear systems (I − P)x = b over states that a Markov chain is sure to leave.

The states are sorted by strongly connected component. The first of these methods that suits is used:

1. A small system goes to SuperLU, which needs no compiling, unless its pivots show that digits were lost.
2. If every component has a narrow band, elimination is cheap, and solves one component after another.
3. A Krylov method with Gauss–Seidel sweeps is tried for a few steps. That is enough if the chain mixes fast.
4. The sweeps are joined by multigrid, which is little slowed by slow mixing.
5. If that stalls, or has cost as much as elimination would, elimination is used after all, provided that it fits.

If all fail, the best attempt is returned. No caller trusts it: bounds are always tested afterwards.
"""

from functools import partial
from graphlib import TopologicalSorter

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from mdpcheck.machine import memory_limit
from mdpcheck.mdp.banded import Band, BandFactors
from mdpcheck.mdp.krylov import Operator, descend, norm
from mdpcheck.mdp.multigrid import Level, Solver
from mdpcheck.mdp.types import Floats, Ints
from mdpcheck.progress import Progress, silent

_SMALL = 500  # states
_FEW = 300_000  # transitions, up to which a search for a narrower band costs less than a trial of sweeps
_CHEAP = 1500  # multiplications for each transition: about the cost of a solve by multigrid
_CYCLE = 100  # the same for one step of it
_CHEAP_ENTRIES = 40_000_000
_DEAREST = 2e11  # multiplications
_TRIAL = (6, 100)  # so many steps of Gauss–Seidel must gain such a factor
_STALL = (40, 3)  # the same for multigrid
_KEPT = 12  # directions

Update = tuple[sparse.csr_array, sparse.csr_array]


class Escape:
    """I − P restricted to `states`. `leak` adds to each one's chance of leaving."""

    def __init__(self, matrix: sparse.csr_array, states: Ints, progress: Progress = silent, leak: float = 0) -> None:
        self._progress = progress
        self._moves, self._leak = _restricted(matrix, states)
        self._leak += leak
        self._size = self._moves.nnz + len(states)
        self._factors = _superlu(self._moves, self._leak) if len(states) <= _SMALL else None
        if self._factors is not None:
            return
        self._component = ordered_components(self._moves)
        self._band = Band.of(self._moves, self._component, np.arange(len(states)))
        self._order, self._place = self._band.order, self._band.place
        self._narrowed = self._coarsened = False
        self._steps = 0
        if self._size <= _FEW and self._band.work[-1] > _CHEAP / 10 * self._size:
            self._narrow()
        if not self._factorise(max(_CHEAP * self._size, _SMALL**3), _CHEAP_ENTRIES):
            self._prepare_sweeps()

    @property
    def direct(self) -> bool:
        """Whether it is factorised, so that a solve is exact but for rounding."""
        return self._factors is not None

    def _narrow(self) -> None:
        if not self._narrowed:
            narrow = Band.of(self._moves, self._component, _by_levels(self._moves, self._component))
            self._band, self._narrowed = min(self._band, narrow, key=lambda band: band.work[-1]), True

    def _factorise(self, work: float, entries: float) -> bool:
        """Factorise if that takes no more than this, and say whether it did."""
        if self._band.work[-1] <= work and self._band.entries <= entries:
            self._factors = BandFactors(self._moves, self._leak, self._band, self._progress).solve
        return self.direct

    def _prepare_sweeps(self) -> None:
        """Sweeps work on the chain of jumps, in which every state is left at the same rate."""
        moves, _ = _restricted(self._moves, self._order)
        leak = self._leak[self._order]
        self._rate = leak + moves @ np.ones(len(leak))
        moves.data /= np.repeat(self._rate, np.diff(moves.indptr))
        self._level = Level(moves, leak / self._rate)

    def solve(self, right: Floats, transposed: bool = False, tolerance: float = 1e-10) -> Floats:
        """`tolerance` is the share of the residual that an iterative method may leave."""
        if not right.any():
            return np.zeros(len(right))
        if self._factors is None and (x := self.iterate(right, transposed, tolerance)) is not None:
            return x
        assert self._factors is not None
        return self._factors(right, transposed)

    def iterate(self, right: Floats, transposed: bool, tolerance: float, extra: Update | None = None) -> Floats | None:
        """Solve by a Krylov method, or return None if the system has been factorised instead.

        If `extra` is (U, V), the matrix is I − P + U·V, where each column of U marks states that no move leaves.
        """
        order, rate = self._order, self._rate
        residual = right[order] if transposed else right[order] / rate
        update = None
        if extra:
            columns, rows = sparse.diags_array(1 / rate) @ extra[0][order], extra[1][:, order]
            update = (rows.T, columns.T) if transposed else (columns, rows)
        x, goal = np.zeros(len(right)), tolerance * norm(residual)
        descend = partial(self._descend, x, residual, goal, transposed, update)
        if not self._coarsened and not descend(*_TRIAL):
            self._narrow()
            if self._factorise(_CHEAP * self._size, _CHEAP_ENTRIES):
                return None
            self._progress(f"grouping {len(x):,} states")
            self._level.coarsen(lambda moves, leak: _superlu(moves, leak) or _banded(moves, leak))
            self._coarsened = True
        if not descend(*_STALL) and self._factorise(_DEAREST, min(1.5e9, memory_limit()) / 8):
            return None
        return (x / rate if transposed else x)[self._place]

    def _descend(
        self,
        x: Floats,
        residual: Floats,
        goal: float,
        transposed: bool,
        update: Update | None,
        steps: int,
        factor: float,
    ) -> bool:
        """Go on until the goal is reached, and say so, or until so many steps have not gained the factor."""
        norms = [norm(residual)]
        if norms[0] <= goal:
            return True
        multiply: Operator = partial(self._level.multiply, transposed=transposed)
        cycle: Operator = partial(self._level.cycle, transposed=transposed)
        if update is not None:
            multiply, cycle = _updated(multiply, cycle, *update)
        for left in descend(multiply, cycle, x, residual, _KEPT):
            if left <= goal:
                return True
            norms.append(left)
            self._progress(f"solving for {len(x):,} states, step {len(norms) - 1}, residual {left / norms[0]:.1g}")
            self._steps += self._coarsened
            outspent = self._steps * _CYCLE * self._size > self._band.work[-1] and self._band.entries <= _CHEAP_ENTRIES
            if outspent or (len(norms) > steps and not left * factor < norms[-1 - steps]):
                break
        return False


def _updated(
    multiply: Operator, cycle: Operator, columns: sparse.csr_array, rows: sparse.csr_array
) -> tuple[Operator, Operator]:
    """A + U·V, and its approximate inverse by the formula of Sherman and Morrison, for one block at a time."""
    through = cycle(columns @ np.ones(columns.shape[1]))
    damping = 1 + np.abs(rows @ through)
    blocks = (columns != 0) if rows.shape[0] > 1 else None

    def inverse(right: Floats) -> Floats:
        x = cycle(right)
        shift = rows @ x / damping
        x -= through * (shift if blocks is None else blocks @ shift)
        return x

    return lambda x: multiply(x) + columns @ (rows @ x), inverse


def _restricted(matrix: sparse.csr_array, states: Ints) -> tuple[sparse.csr_array, Floats]:
    """The moves from one of the states to another, and the chance of leaving them all.

    Summing what leaves a state, unlike 1 − P(s, s), loses nothing when it rarely moves.
    """
    count, rows = len(states), matrix[states]
    place = np.full(matrix.shape[1], -1, dtype=rows.indices.dtype)
    place[states] = own = np.arange(count, dtype=place.dtype)
    leak, columns = rows @ (place < 0).astype(float), place[rows.indices]
    rows.data[(columns < 0) | (columns == np.repeat(own, np.diff(rows.indptr)))] = 0
    moves = sparse.csr_array((rows.data, columns.clip(0), rows.indptr), shape=(count, count))
    moves.eliminate_zeros()
    return moves, leak


def ordered_components(graph: sparse.csr_array) -> Ints:
    """Each state's strongly connected component, numbered so that no edge leads to a higher one."""
    component = csgraph.connected_components(graph, connection="strong")[1]
    source, target = np.repeat(component, np.diff(graph.indptr)), component[graph.indices]
    if (target <= source).all():  # SciPy numbers them as its search leaves them, but does not promise to
        return component
    sorter = TopologicalSorter[int](dict.fromkeys(component.tolist(), ()))
    for before, after in zip(source[source != target].tolist(), target[source != target].tolist(), strict=True):
        sorter.add(before, after)
    return np.argsort(list(sorter.static_order()))[component]


def _by_levels(moves: sparse.csr_array, component: Ints) -> Ints:
    """The reverse Cuthill–McKee order of each component, which keeps neighbours close."""
    inside = component[moves.indices] == np.repeat(component, np.diff(moves.indptr))
    pattern = sparse.csr_array((inside, moves.indices, moves.indptr), shape=moves.shape)
    return csgraph.reverse_cuthill_mckee(pattern + pattern.T.tocsr(), symmetric_mode=True)


def _banded(moves: sparse.csr_array, leak: Floats) -> Solver:
    return BandFactors(moves, leak, Band.of(moves, ordered_components(moves), np.arange(len(leak))), silent).solve


def _superlu(moves: sparse.csr_array, leak: Floats) -> Solver | None:
    """None if a pivot is a small difference of large numbers, because some states are very seldom left."""
    if not len(leak):
        return lambda right, transposed: right
    diagonal = leak + moves @ np.ones(len(leak))
    try:  # without pivoting, the factors of this matrix keep tiny probabilities accurate
        factors = linalg.splu((sparse.diags_array(diagonal) - moves).tocsc(), diag_pivot_thresh=0, panel_size=4)
    except RuntimeError:
        return None
    if not (factors.U.diagonal()[factors.perm_c] > 1e-5 * diagonal).all():
        return None
    return lambda right, transposed: factors.solve(right, "T" if transposed else "N")
