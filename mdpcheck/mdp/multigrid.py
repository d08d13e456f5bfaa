"""An approximate inverse of I − P for chains that are too wide to factorise.

Gauss–Seidel sweeps remove the part of an error that differs between neighbours. What is left is nearly constant
on small groups of closely linked states, so it is solved for on the chain of those groups, and so on down. The
groups are pairs of pairs, and each coarser chain gets two Krylov steps: Notay's aggregation-based multigrid.
"""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import islice

import numpy as np
from scipy import sparse

from mdpcheck.mdp.jit import compiled
from mdpcheck.mdp.krylov import descend, norm
from mdpcheck.mdp.loops import Links, links_of
from mdpcheck.mdp.types import Floats, Ints, sum_by

Solver = Callable[[Floats, bool], Floats]

_COARSEST = 400  # states
_FLOOR = 1e-13  # the least leak of a group, relative to its moves, which keeps every level clear of singularity


class Level:
    """The matrix diag(leak + Σ moves) − moves. It only smooths, until `coarsen` has been called."""

    def __init__(self, moves: sparse.csr_array, leak: Floats) -> None:
        self.moves, self.leak = moves, leak
        self.diagonal = leak + moves @ np.ones(len(leak))
        self._links = links_of(moves)
        self._group: Ints | None = None
        self._coarse: Solver | None = None

    @cached_property
    def _links_back(self) -> Links:
        return links_of(self.moves.T.tocsr())

    def multiply(self, x: Floats, transposed: bool) -> Floats:
        out = np.empty(len(x))
        _multiply(self._links_back if transposed else self._links, self.diagonal, x, out)
        return out

    def cycle(self, right: Floats, transposed: bool) -> Floats:
        """Sweep up the states, correct on the groups, and sweep down again."""
        links, x = self._links_back if transposed else self._links, np.zeros(len(right))
        _gauss_seidel(links, self.diagonal, right, x, transposed)
        if self._coarse is not None and self._group is not None:
            x += self._coarse(sum_by(self._group, right - self.multiply(x, transposed)), transposed)[self._group]
        _gauss_seidel(links, self.diagonal, right, x, not transposed)
        return x

    def coarsen(self, factorise: Callable[[sparse.csr_array, Floats], Solver]) -> None:
        """Build the coarser levels. `factorise` solves the last one."""
        moves, leak, group = self.moves, self.leak, np.arange(len(self.leak))
        for _ in range(2):
            pair = np.full(len(leak), -1)
            count = _pair_up(links_of(moves), pair)
            moves, leak, group = _merged(moves, pair, count), sum_by(pair, leak), pair[group]
        self._group, leak = group, leak + _FLOOR * sum_by(group, self.diagonal)
        if len(leak) <= _COARSEST:
            self._coarse = factorise(moves, leak)
            return
        coarse = Level(moves, leak)
        if moves.nnz:
            coarse.coarsen(factorise)
        self._coarse = coarse._two_steps if 2.2 * moves.nnz < self.moves.nnz else coarse.cycle

    def _two_steps(self, right: Floats, transposed: bool) -> Floats:
        x, enough = np.zeros(len(right)), 0.2 * norm(right)
        multiply, cycle = partial(self.multiply, transposed=transposed), partial(self.cycle, transposed=transposed)
        for left in islice(descend(multiply, cycle, x, right, 2), 2):
            if left < enough:
                break
        return x


def _merged(moves: sparse.csr_array, group: Ints, count: int) -> sparse.csr_array:
    """The moves between groups."""
    indptr, indices, data = np.zeros(count + 1, moves.indptr.dtype), np.empty_like(moves.indices), np.empty(moves.nnz)
    _merge(links_of(moves), group, np.argsort(group, kind="stable"), np.full(count, -1), indptr, indices, data)
    return sparse.csr_array((data[: indptr[-1]], indices[: indptr[-1]], indptr), shape=(count, count))


@compiled
def _merge(links: Links, group: Ints, members: Ints, slot: Ints, indptr: Ints, indices: Ints, data: Floats) -> None:
    size = 0
    for state in members:
        home = group[state]
        for k in range(links.indptr[state], links.indptr[state + 1]):
            target = group[links.indices[k]]
            if target == home:
                continue
            if slot[target] < indptr[home]:
                slot[target], indices[size], data[size] = size, target, 0.0
                size += 1
            data[slot[target]] += links.data[k]
        indptr[home + 1] = size


@compiled
def _pair_up(links: Links, group: Ints) -> int:
    """Pair each state with its likeliest free successor. If no likely one is free, it joins the likeliest's group."""
    count = 0
    for state in range(len(group)):
        if group[state] >= 0:
            continue
        likeliest, most, free, most_free = state, 0.0, state, 0.0
        for k in range(links.indptr[state], links.indptr[state + 1]):
            target, chance = int(links.indices[k]), links.data[k]
            if chance > most:
                likeliest, most = target, chance
            if chance > most_free and group[target] < 0:
                free, most_free = target, chance
        if most_free >= 0.25 * most:
            group[state] = group[free] = count
            count += 1
        else:
            group[state] = group[likeliest]
    return count


@compiled
def _multiply(links: Links, diagonal: Floats, x: Floats, out: Floats) -> None:
    for state in range(len(x)):
        total = diagonal[state] * x[state]
        for k in range(links.indptr[state], links.indptr[state + 1]):
            total -= links.data[k] * x[links.indices[k]]
        out[state] = total


@compiled
def _gauss_seidel(links: Links, diagonal: Floats, right: Floats, x: Floats, downwards: bool) -> None:
    for turn in range(len(x)):
        state = np.uint64(len(x) - 1 - turn if downwards else turn)
        total, pace = right[state], 1 / diagonal[state]
        for k in range(links.indptr[state], links.indptr[state + np.uint64(1)]):
            total += links.data[k] * x[links.indices[k]]
        x[state] = total * pace
