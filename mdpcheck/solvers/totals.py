"""What the solvers of an expected total share: the discount, the tolerances, and the result."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mdpcheck.mdp.rationals import as_printed
from mdpcheck.mdp.sparse import SparseModel
from mdpcheck.mdp.types import SHARP, Floats, Ints
from mdpcheck.solvers.exact.recovery import simple

NEARLY_ZERO = 1e-3
"""Of the smallest cost. The interval of a smaller value is measured against this."""
NOISE = 1e-13
"""Where a model's numbers were computed, a regret this small beside the terms of its Q-value is their rounding."""
TIE = 1e-10
"""A regret that cannot be told from 0 is a tie, provided that it seems to be this small beside those terms."""


def is_sharp(values: Floats, widths: Floats, scale: float) -> bool:
    """Whether no value's interval is worth more work. `scale` is the smallest cost."""
    return bool((widths <= SHARP * np.maximum(np.abs(values), NEARLY_ZERO * scale)).all())


def are_duplicates(model: SparseModel, pairs: Ints, policy: Ints) -> bool:
    """Whether each pair has the very row and cost of the policy's in its state, and so ties whatever the values."""
    if not len(pairs):
        return True
    taken = policy[model.owner[pairs]]
    return (model.matrix[pairs] != model.matrix[taken]).nnz == 0 and np.array_equal(
        model.cost[pairs], model.cost[taken]
    )


def meant(number: float) -> Fraction:
    """The fraction that a discount or a rate stands for.

    >>> meant(10 / 11), meant(0.999999)
    (Fraction(10, 11), Fraction(999999, 1000000))
    """
    fraction = simple(number)
    if fraction is None or (fraction == 1 and number != 1):
        return as_printed(number)
    return fraction


class Discount(NamedTuple):
    """The factor β for one step. Its complement is rounded from the fraction, as 1 − β in floats would lose digits."""

    exact: Fraction
    factor: float
    complement: float

    @classmethod
    def of(cls, factor: Fraction) -> "Discount":
        return cls(factor, float(factor), float(1 - factor))


class Totals(NamedTuple):
    """The least expected totals. Under a horizon the arrays have one period after another, from the first."""

    values: Floats
    lower: Floats
    upper: Floats
    """By state, an interval that contains the optimal value and that of the policy, whatever the rounding."""
    policy: Ints
    """Each state's pair."""
    regrets: Floats
    """By pair, Q(s, a) − V(s). One that cannot be told from 0 is 0."""
    relative: Floats
    """The values less a number that is the same for all states of a period. Their differences keep more digits."""
    open_pairs: Ints
    """Those whose regret was made 0 as it is within its error, though it seems to be more than a tie."""
    sweeps: int
