"""Holding what symbols gave against plain numbers, at some states of a region."""

import math
from collections.abc import Iterable

from mdpcheck.model.faults import place_of
from mdpcheck.proof.polynomials import Polynomial, Vector, counters_of
from mdpcheck.proof.regions import Row
from mdpcheck.proof.tracing import Path

_SAMPLES = (0, 1, 2, 7, 100, 1013)  # distances from a region's corner


def samples(corner: Vector, direction: Vector) -> Iterable[Vector]:
    """The corner, states along the diagonal, and one far out in each counter alone."""
    offsets = [(distance,) * len(corner) for distance in _SAMPLES]
    offsets += [tuple(331 * (i == j) for j in range(len(corner))) for i in counters_of(direction)]
    return dict.fromkeys(tuple(x + d * y for x, d, y in zip(corner, direction, ys, strict=True)) for ys in offsets)


def _at(row: Row, state: Vector) -> tuple[float, dict[Vector, float]]:
    rates: dict[Vector, float] = {}
    for move in row.moves:
        successor, _ = move.image(state, (0,) * len(state))
        if successor != state:
            rates[successor] = rates.get(successor, 0) + float(move.rate(*state))
    return float(row.cost(*state)), rates


def agree_at(state: Vector, exact: Row, plain: Row) -> bool:
    """Whether the rows are the same in this state, but for the rounding of floats."""
    cost, rates = _at(exact, state)
    plain_cost, plain_rates = _at(plain, state)
    pairs = [(rates.get(successor, 0), plain_rates.get(successor, 0)) for successor in rates | plain_rates]
    noise = 1e-13 * max(1, sum(rates.values()))
    return all(math.isclose(a, b, rel_tol=1e-10, abs_tol=noise) for a, b in [(cost, plain_cost), *pairs])


def differ_by_rounding(one: Row, other: Row) -> bool:
    if [move[1:] for move in one.moves] != [move[1:] for move in other.moves]:
        return False
    pairs = zip([one.cost, *(m.rate for m in one.moves)], [other.cost, *(m.rate for m in other.moves)], strict=True)
    return all(_are_close(p, q) for p, q in pairs)


def _are_close(p: Polynomial, q: Polynomial) -> bool:
    """Whether each coefficient is the same but for the last digits of a float."""
    return all(abs(error) <= abs(p[exponents]) / 10**12 for exponents, error in (p - q).terms())


def parting(path: Path, other: Path) -> str:
    """The last line that two paths have in common."""
    shared = next((k for k, (a, b) in enumerate(zip(path, other, strict=False)) if a != b), min(len(path), len(other)))
    code, offset = path[max(shared - 1, 0)]
    line = next((line for start, end, line in code.co_lines() if start <= offset < end), None)
    return f"{place_of(code.co_filename)}, line {line or code.co_firstlineno}"
