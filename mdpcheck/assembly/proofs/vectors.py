"""Finding the vector h of a certificate. The checker does not care how, so it comes from the reduced MDP.

Solve the reduced chain of a policy, exactly where that is within reach. Then add the expected costs of the
next L periods, which no order can change any more.
"""

import math
from collections.abc import Iterable
from fractions import Fraction

import flint
import numpy as np
from scipy import sparse

from mdpcheck.assembly.mdps.grid import Grid
from mdpcheck.certificates.checkers.checker import Model, State
from mdpcheck.mdp.markov_chain import MarkovChain, recurrent_classes
from mdpcheck.mdp.types import Floats, Ints

Point = tuple[int, int, int]
"""Queue, phase, position."""
Vector = tuple[dict[Point, int], int]
"""Numerators, and their common denominator."""


class Lifter:
    """Finds relative values on the reduced MDP, and lifts them to the states of the checker's model."""

    def __init__(self, model: Model, grid: Grid, most_unknowns: int) -> None:
        """`grid` is the reduced MDP on the model's bounds."""
        self.model = model
        self.grid = grid
        self.most_unknowns = most_unknowns
        self.points: list[Point] = [state[:3] for state in grid.labels(np.arange(grid.n_states))]
        self.depth = model.steps if model.full else 0
        """The periods whose costs are added to the reduced MDP's values."""
        self.optimal_orders: list[int] = []
        """The policy whose bias `exact_optimum` returned."""
        self._ahead: dict[tuple[int, int, int, int], int] = {}

    def ahead(self, steps: int, q: int, phase: int, n: int) -> int:
        """E cost(n − production over so many steps), times unit × whole^steps."""
        if not steps:
            return self.model.stock_cost(n)
        key = (steps, q, phase, n)
        if key not in self._ahead:
            moves = self.model.moves(q, phase)
            self._ahead[key] = sum(w * self.ahead(steps - 1, to, then, n - x) for to, then, x, w in moves)
        return self._ahead[key]

    def rounded(self, values: Floats) -> Vector:
        denominator = 2 ** max(0, 64 - math.frexp(self.grid.scale)[1])
        numerators = (int(Fraction(value) * denominator) for value in values.tolist())
        return dict(zip(self.points, numerators, strict=True)), denominator

    def bias(self, orders: Ints) -> Floats:
        """A policy's bias in floating point."""
        states = np.arange(self.grid.n_states)
        matrix = self.grid.rows(self.grid.post(states, orders), (states + 1).astype(np.int32), len(states))
        matrix.sum_duplicates()
        return MarkovChain(matrix).evaluate(self.grid.cost(states, orders))[1]

    def exact(self, orders: Ints, near: Floats) -> Vector | None:
        """A policy's bias in rationals, or None if the system is too large. `near` is it in floating point.

        The unknowns are the values after ordering: v(z, y) + g = G(z, y) + E[order cost + v(z′, y′)].
        """
        model = self.model
        policy = dict(zip(self.points, orders.tolist(), strict=True))
        posts = sorted({(q, phase, u + order) for (q, phase, u), order in policy.items()})
        rational = not model.law_error if model.full else model.exact_ahead
        if len(posts) > self.most_unknowns or not rational:
            return None
        index = {post: i for i, post in enumerate(posts)}
        count = len(posts)
        scale = model.unit * model.whole ** (model.steps - 1)  # the unknowns are v times this
        system = flint.fmpz_mat(count + 1, count + 1)
        right = flint.fmpz_mat(count + 1, 1)
        edges = []
        for i, (q, phase, y) in enumerate(posts):
            system[i, i] = system[i, count] = model.whole
            right[i, 0] = self.ahead(model.steps, q, phase, y)
            for to, then, x, weight in model.moves(q, phase):
                order = policy[to, then, y - x]
                edges.append((i, index[to, then, y - x + order]))
                system[edges[-1]] -= weight
                right[i, 0] += weight * model.fee * (scale // model.unit) * (order > 0)

        # The equations leave each recurrent class free to shift, so pin one value in each.
        classes = recurrent_classes(
            sparse.csr_array((np.ones(len(edges)), tuple(np.transpose(edges))), shape=(count, count))
        )
        pins = [int(np.argmax(classes == label)) for label in range(classes.max() + 1)]
        floats = {
            index[q, phase, u + policy[q, phase, u]]: value - self.grid.order_cost * (policy[q, phase, u] > 0)
            for (q, phase, u), value in zip(self.points, near.tolist(), strict=True)
        }
        for row, pin in zip([count, *pins[1:]], pins, strict=True):
            shift = Fraction(floats[pin] - floats[pins[0]]).limit_denominator(10**4) * scale
            for column in range(count + 1):
                system[row, column] = shift.denominator * (column == pin)
            right[row, 0] = shift.numerator
        numerators, common = flint.fmpq_mat(system).solve(flint.fmpq_mat(right), algorithm="dixon").numer_denom()
        values = [int(numerators[i, 0]) for i in range(count)]
        fee = model.fee * (scale // model.unit) * int(common)
        h = {(q, phase, u): values[index[q, phase, u + a]] + fee * (a > 0) for (q, phase, u), a in policy.items()}
        return h, scale * int(common)

    def exact_optimum(self, orders: Ints, near: Floats) -> Vector | None:
        """Policy iteration in rationals, which settles what floating point took for ties."""
        model = self.model
        orders = orders.copy()
        for _ in range(20):
            vector = self.exact(orders, near)
            if vector is None:
                return None
            h, denominator = vector
            spread = model.whole ** (model.steps - 1)
            after = {
                (q, phase, y): denominator * self.ahead(model.steps, q, phase, y)
                + model.unit * spread * sum(w * h[to, then, y - x] for to, then, x, w in model.moves(q, phase))
                for q, phase, y in self.points
                if y >= self.grid.positions[model.output]
            }
            fee = model.fee * denominator * spread * model.whole
            before = orders.copy()
            for i, (q, phase, u) in enumerate(self.points):
                values = {a: after[q, phase, u + a] + fee * (a > 0) for a in model.orders((q, phase, u))}
                orders[i] = min(values, key=lambda a: (values[a], a != before[i]))
            if (orders == before).all():
                self.optimal_orders = orders.tolist()
                break
        return vector

    def denominator(self, *vectors: Vector) -> int:
        """A common denominator of these vectors, once they are lifted."""
        own = self.model.unit * self.model.whole ** (self.depth - 1) if self.depth else 1
        return math.lcm(own, *(denominator for _, denominator in vectors))

    def lift(self, vector: Vector, states: Iterable[State], denominator: int) -> list[int]:
        """The numerators of h on the model's states."""
        factor = denominator // vector[1]
        base = {point: value * factor for point, value in vector[0].items()}
        factors = [denominator // (self.model.unit * self.model.whole**steps) for steps in range(self.depth)]
        values = []
        for q, phase, *stock in states:
            value = base[q, phase, sum(stock)]
            n = 0
            for steps, weight in enumerate(factors):
                n += stock[steps]
                value += weight * self.ahead(steps, q, phase, n)
            values.append(value)
        return values
