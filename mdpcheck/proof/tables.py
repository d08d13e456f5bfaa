"""Bounds from a table over cells, to which an upper bound adds a Lyapunov function.

The best table is the bias of a finite MDP whose states are the cells, and in which an adversary picks the region within
the cell. In a region that is unbounded, c + Δh is a polynomial in y. Its constant term is one choice of that MDP. Each
other term must have the right sign, which is one more choice, that takes almost no time.
"""

from collections import defaultdict
from collections.abc import Mapping
from decimal import ROUND_FLOOR, Context
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import fmpq
from scipy import sparse
from scipy.sparse.linalg import splu

from mdpcheck.mdp.types import EPSILON, Floats, Ints, Mask
from mdpcheck.proof.polynomials import Polynomial, Vector, along
from mdpcheck.proof.regions import Actions, Bound, CountableMDP, Grid, Piecewise, Row
from mdpcheck.proof.work import Work

_LEAK = 1e-14  # a rate of discount, relative to the slowest cell's rate, which makes every policy's equations regular
_INSTANT = 1e-9  # the time that a term other than the constant takes
_SPARE = 1e-3  # the share of such a term's cost that is held back against rounding
_ROUNDED_DOWN = Context(prec=13, rounding=ROUND_FLOOR)
_MOST_STEPS = 60
_MOST_ROUNDS = 10


class _Choice(NamedTuple):
    cell: int
    action: int
    is_constant: bool
    cost: float
    rates: Mapping[int, float]


class CellMDP:
    """The choices are numbered cell by cell. For an upper bound all costs are negated, so the adversary minimises."""

    def __init__(
        self, mdp: CountableMDP, cells: Grid, actions: Actions, lyapunov: Piecewise | None, work: Work
    ) -> None:
        self._mdp = mdp
        self._cells = cells
        self._grid = cells.widened(mdp.jumps)
        self._lyapunov = lyapunov
        self._sign = 1 if lyapunov is None else -1
        self._work = work
        self._numbers: dict[Vector, int] = {}
        self._offsets: list[Polynomial | None] = []
        """By cell, the Lyapunov function where a counter is unbounded."""
        choices = [choice for each in mdp.reachable(self._grid, actions, work) for choice in self._choices(*each)]
        choices.sort(key=lambda choice: choice.cell)
        self._owner = np.array([choice.cell for choice in choices])
        self._action = np.array([choice.action for choice in choices])
        self._is_constant = np.array([choice.is_constant for choice in choices])
        self._time = np.where(self._is_constant, 1, _INSTANT)
        self._cost = self._sign * np.array([choice.cost for choice in choices])
        self._first = np.searchsorted(self._owner, np.arange(len(self._numbers)))
        starts = np.cumsum([0, *(len(choice.rates) for choice in choices)])
        targets = np.array([cell for choice in choices for cell in choice.rates], dtype=np.int64)
        values = np.array([rate for choice in choices for rate in choice.rates.values()], dtype=float)
        self._rates = sparse.csr_array((values, targets, starts), shape=(len(choices), len(self._numbers)))
        self._rates.sum_duplicates()  # this sorts its indices, which other matrices then share
        self._leaving = self._rates.sum(axis=1)
        self._leak = _LEAK * (np.median(self._leaving[self._leaving > 0]) if self._leaving.any() else 1)
        spare = _SPARE * np.abs(self._cost) + 1e-9 * np.abs(self._cost[self._is_constant]).mean() * (self._leaving > 0)
        self._aim = self._cost - np.where(self._is_constant, 0, spare)
        self._pin = 0

    def bound(self) -> tuple[Bound | None, dict[Vector, int]]:
        """With the action that was best in each cell. The adversary picks that too, where there are several."""
        everything = np.ones(len(self._cost), dtype=bool)
        chosen, table = self._optimised(everything, self._first)
        policy = dict(zip(self._numbers, self._action[chosen].tolist(), strict=True))
        return self._bound(everything, table, policy), policy

    def rival_bound(self, start: Mapping[Vector, int]) -> Bound | None:
        """The rival picks the actions against the adversary, by strategy iteration from `start`."""
        actions = np.array([start[cell] for cell in self._numbers])
        best = None
        chosen: Ints = self._first
        for _ in range(_MOST_ROUNDS):
            allowed = self._action == actions[self._owner]
            first = self._least(np.where(allowed, 0, np.inf))
            chosen, table = self._optimised(allowed, np.where(allowed[chosen], chosen, first))
            policy = dict(zip(self._numbers, actions.tolist(), strict=True))
            found = self._bound(allowed, table, policy)
            if found is not None and (best is None or found.gain < best.gain):
                best = found
            values, noise = self._values(self._cost, table)
            greatest = self._least(np.where(self._is_constant, -values, np.inf))
            is_better = (values - noise)[greatest] > (values + noise)[chosen]
            improved = np.where(is_better, self._action[greatest], actions)
            if (improved == actions).all():
                break
            actions = improved
        return best

    def _number_of(self, state: Vector) -> int:
        cell = self._cells.clip(state)
        if (number := self._numbers.get(cell)) is None:
            number = self._numbers[cell] = len(self._numbers)
            self._offsets.append(self._offset(cell))
        return number

    def _offset(self, cell: Vector) -> Polynomial | None:
        direction = self._cells.direction(cell)
        if self._lyapunov is None or not any(direction):
            return None
        piece = self._lyapunov.pieces[self._mdp.grid.clip(cell)]
        piece = piece.subs({i: x for i, x in enumerate(cell) if not direction[i]})
        return piece - piece(*cell)

    def _choices(self, region: Vector, action: int, row: Row) -> list[_Choice]:
        direction = self._grid.direction(region)
        cell = self._number_of(region)
        constant = (0,) * len(region)
        cost = along(row.cost, region, direction)
        here = self._offset_along(cell, region, direction)
        rates: dict[Vector, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for move in row.moves:
            image = move.image(region, direction)
            target = self._number_of(image[0])
            rate = along(move.rate, region, direction)
            if self._offsets[cell] is not None or self._offsets[target] is not None:
                self._work.spend(3)
                cost = cost + rate * (self._offset_along(target, *image) - here)
            if target != cell:
                for exponents, coefficient in rate.terms():
                    rates[exponents][target] += float(coefficient)
        self._work.spend(1 + len(row.moves))
        terms = dict.fromkeys([constant, *rates, *(e for e, c in cost.terms() if self._sign * c < 0)])
        return [_Choice(cell, action, e == constant, float(cost[e]), rates.get(e, {})) for e in terms]

    def _offset_along(self, cell: int, corner: Vector, direction: Vector) -> Polynomial:
        offset = self._offsets[cell]
        return self._mdp.zero if offset is None else along(offset, corner, direction)

    def _least(self, by_choice: Floats) -> Ints:
        """Each cell's first choice of least value."""
        places = np.flatnonzero(by_choice <= np.minimum.reduceat(by_choice, self._first)[self._owner])
        return places[np.searchsorted(self._owner[places], np.arange(len(self._first)))]

    def _values(self, cost: Floats, table: Floats) -> tuple[Floats, Floats]:
        """By choice, cost + Δtable and a bound on its rounding."""
        counts = np.diff(self._rates.indptr)
        jumps = table[self._rates.indices] - np.repeat(table[self._owner], counts)
        terms = sparse.csr_array((self._rates.data * jumps, self._rates.indices, self._rates.indptr), self._rates.shape)
        return cost + terms.sum(axis=1), (counts + 8) * EPSILON * (np.abs(cost) + abs(terms).sum(axis=1))

    def _optimised(self, allowed: Mask, chosen: Ints) -> tuple[Ints, Floats]:
        """Policy iteration. Its result is only a proposal, so it may stop short."""
        table = np.zeros(len(chosen))
        for _ in range(_MOST_STEPS):
            try:
                gain, table = self._evaluated(chosen)
            except (RuntimeError, FloatingPointError):  # singular as far as floating point can tell
                break
            values, noise = self._values(self._aim - gain * self._time, table)
            noise += 8 * EPSILON * self._leaving * np.abs(table[self._owner]) + 1e-13 * abs(gain)
            best = self._least(np.where(allowed, values + noise, np.inf))
            better = np.where((values + noise)[best] < (values - noise)[chosen], best, chosen)
            if (better == chosen).all():
                break
            chosen = better
        return chosen, table

    def _evaluated(self, chosen: Ints) -> tuple[float, Floats]:
        """Solve c + Δh − leak · h = g · time, with h = 0 at the pin, whose column carries g."""
        count = len(chosen)
        system = sparse.diags_array(self._leaving[chosen] + self._leak) - self._rates[chosen]
        for is_last in (False, True):
            others = sparse.diags_array((np.arange(count) != self._pin).astype(float))
            column = sparse.csc_array((self._time[chosen], (np.arange(count), np.full(count, self._pin))), system.shape)
            matrix = sparse.csc_array(system @ others + column)
            factors = splu(matrix, permc_spec="COLAMD", diag_pivot_thresh=0.01)
            self._work.spend(300 + count // 4 + factors.nnz // 100)
            table = factors.solve(self._aim[chosen])
            table += factors.solve(self._aim[chosen] - matrix @ table)
            if not np.isfinite(table).all():
                raise FloatingPointError
            gain = float(table[self._pin])
            table[self._pin] = 0
            # A class of lower gain that the pin cannot be reached from lies so far below that digits would be lost.
            if is_last or -table.min() * self._leak < 1e-7 * abs(gain) or table.min() == 0:
                break
            self._pin = int(table.argmin())
        return gain, table

    def _bound(self, allowed: Mask, table: Floats, policy: dict[Vector, int]) -> Bound | None:
        """The gain that this table proves, with room for the rounding in working it out. A float is a fraction."""
        values, noise = self._values(self._cost, table)
        surely = values - noise
        if not np.isfinite(surely).all() or (surely[allowed & ~self._is_constant] < 0).any():
            return None
        least = float(surely[allowed & self._is_constant].min())
        gain = self._sign * Fraction(_ROUNDED_DOWN.create_decimal_from_float(least))
        zero = self._mdp.zero
        pieces = {}
        for cell, value, offset in zip(self._numbers, (self._sign * table).tolist(), self._offsets, strict=True):
            pieces[cell] = (zero if offset is None else offset) + fmpq(*value.as_integer_ratio())
        return Bound(gain, Piecewise(self._cells, pieces), self._grid, policy)
