"""FLINT's polynomials with rational coefficients, and what their coefficients say about them for y ≥ 0."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import TypeAlias

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

Polynomial: TypeAlias = fmpq_mpoly
Vector = tuple[int, ...]

_FURTHEST = 2**20


def ring_of(size: int) -> fmpq_mpoly_ctx:
    return fmpq_mpoly_ctx.get(("x", size), "deglex")


def rational(number: Fraction | int) -> fmpq:
    return fmpq(number.numerator, number.denominator)


def fraction(number: fmpq) -> Fraction:
    return Fraction(int(number.p), int(number.q))


def constant_term(p: Polynomial) -> fmpq:
    return p[(0,) * p.context().nvars()]


def variables_of(p: Polynomial) -> list[int]:
    return [i for i, degree in enumerate(p.degrees()) if degree > 0]


def counters_of(direction: Vector) -> list[int]:
    """The coordinates that have no limit in a region."""
    return [i for i, d in enumerate(direction) if d]


def monomials(variables: list[int], degree: int, size: int) -> Iterator[Vector]:
    """The exponents of every monomial of exactly this degree."""
    for factors in combinations_with_replacement(variables, degree):
        yield tuple(factors.count(i) for i in range(size))


def along(p: Polynomial, corner: Vector, direction: Vector) -> Polynomial:
    """p(corner + direction · y), as a polynomial in y."""
    if p.is_constant():
        return p
    return p.compose(*(x + d * y for x, d, y in zip(corner, direction, p.context().gens(), strict=True)))


def is_nonnegative(p: Polynomial) -> bool:
    return all(coefficient >= 0 for coefficient in p.coeffs())


def is_positive(p: Polynomial) -> bool:
    return is_nonnegative(p) and constant_term(p) > 0


def has_one_sign(p: Polynomial) -> bool:
    return is_nonnegative(p) or is_nonnegative(-p)


def least_shift(p: Polynomial, is_settled: Callable[[Polynomial], bool]) -> int | None:
    """The least k ≥ 1 for which p(y + k) is settled, or None if there is none within reach, as for y₁ − y₂."""
    size = p.context().nvars()

    def settles(k: int) -> bool:
        return is_settled(along(p, (k,) * size, (1,) * size))

    return bisect_left(range(_FURTHEST), True, lo=1, key=settles) if settles(_FURTHEST) else None
