"""The compiled loops of a sparse MDP.

Pairs (a state with one of its actions) are the rows of a CSR matrix, and those of state s run from
first[s] to first[s + 1].
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mdpcheck.mdp.jit import compiled
from mdpcheck.mdp.types import Floats, Ints, Mask


class Rows(NamedTuple):
    """The indices are unsigned, which spares the loops a test for negative ones."""

    first: Ints
    indptr: Ints
    indices: Ints
    data: Floats


class Links(NamedTuple):
    """A square matrix, with unsigned indices too."""

    indptr: Ints
    indices: Ints
    data: Floats


def links_of(matrix: sparse.csr_array) -> Links:
    indices = matrix.indices.astype(np.int32, copy=False).view(np.uint32)
    return Links(matrix.indptr.astype(np.uint64), indices, matrix.data)


def rows_of(first: Ints, matrix: sparse.csr_array) -> Rows:
    return Rows(first.astype(np.int64, copy=False), *links_of(matrix))


@compiled
def _expectation(rows: Rows, pair: int, values: Floats) -> float:
    total = 0.0
    for k in range(rows.indptr[pair], rows.indptr[pair + 1]):
        total += rows.data[k] * values[rows.indices[k]]
    return total


@compiled
def sweep(rows: Rows, cost: Floats, values: Floats, out: Floats, policy: Ints, start: int, stop: int) -> None:
    """Write Th and the pair that attains it."""
    for state in range(start, stop):
        best = np.inf
        for pair in range(rows.first[state], rows.first[state + 1]):
            value = cost[pair] + _expectation(rows, pair, values)
            if value < best:
                best, policy[state] = value, pair
        out[state] = best


@compiled
def drift(rows: Rows, values: Floats, change: Floats, size: Floats, start: int, stop: int) -> None:
    """Write E[v(next) − v(state)] and E|v(next) − v(state)| for every pair; both are 0 where v is flat."""
    for state in range(start, stop):
        for pair in range(rows.first[state], rows.first[state + 1]):
            signed = absolute = 0.0
            for k in range(rows.indptr[pair], rows.indptr[pair + 1]):
                term = rows.data[k] * (values[rows.indices[k]] - values[state])
                signed += term
                absolute += abs(term)
            change[pair], size[pair] = signed, absolute


@compiled
def moving(rows: Rows, out: Floats) -> None:
    """Write the probability that each pair leaves its state."""
    for state in range(len(rows.first) - 1):
        for pair in range(rows.first[state], rows.first[state + 1]):
            total = 0.0
            for k in range(rows.indptr[pair], rows.indptr[pair + 1]):
                if rows.indices[k] != state:
                    total += rows.data[k]
            out[pair] = total


@compiled
def wander(links: Links, state: int, dice: Floats, visits: Floats) -> int:
    """Follow a chain for one step for each of the dice, and count its visits. Return where it ends."""
    for die in dice:
        visits[state] += 1
        for k in range(links.indptr[state], links.indptr[state + 1]):
            die -= links.data[k]
            if die < 0:
                state = int(links.indices[k])
                break
    return state


@compiled
def relax(rows: Rows, cost: Floats, slack: Floats, moving: Floats, values: Floats, policy: Ints) -> None:
    """Improve a policy and its values in place, up the states and down again.

    A pair replaces the policy's when it is better by more than its slack. Working in place carries an
    improvement along a whole line of states, where a plain step would carry it one state further.
    """
    count = len(policy)
    for turn in range(2 * count):
        state = turn if turn < count else 2 * count - 1 - turn
        here, best, held, choice = values[state], 0.0, 0.0, policy[state]
        for pair in range(rows.first[state], rows.first[state + 1]):
            change = cost[pair]
            for k in range(rows.indptr[pair], rows.indptr[pair + 1]):
                change += rows.data[k] * (values[rows.indices[k]] - here)
            pace = moving[pair] if moving[pair] > 0 else 1.0
            if pair == policy[state]:
                held = min(change / pace, 0.0)
            elif (change + slack[pair]) / pace < best:
                best, choice = (change + slack[pair]) / pace, pair
        if best < held:
            policy[state] = choice
        values[state] += min(best, held)


@compiled
def prune(into_ptr: Ints, into: Ints, owner: Ints, alive: Mask, exits: Ints) -> None:
    """Kill the pairs that can enter a state with no live way out, until none is left."""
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


@compiled
def settle(rows: Rows, exempt: Mask, margin: float, floor: float, values: Floats, passes: int) -> None:
    """Lower `values`, a rounding error at a time, until no pair but the exempt lowers them in expectation."""
    count, quiet = len(values), 0
    for turn in range(2 * count * passes):
        state = turn % count if turn // count % 2 else count - 1 - turn % count
        quiet += 1
        for pair in range(rows.first[state], rows.first[state + 1]):
            change = 0.0
            for k in range(rows.indptr[pair], rows.indptr[pair + 1]):
                term = rows.data[k] * (values[rows.indices[k]] - values[state])
                change += term - margin * abs(term)
            if change < 0 and not exempt[pair] and values[state] > floor:
                values[state], quiet = max(np.nextafter(values[state] + change, -np.inf), floor), 0
        if quiet >= 2 * count:
            return
