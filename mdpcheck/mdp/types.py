"""Tolerances, the interval of a gain, and the kinds of difference from an optimal policy."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

import numpy as np

from mdpcheck.linalg.arrays import EPSILON as EPSILON
from mdpcheck.linalg.arrays import Floats as Floats
from mdpcheck.linalg.arrays import Ints as Ints
from mdpcheck.linalg.arrays import Mask as Mask
from mdpcheck.linalg.arrays import sum_by as sum_by

Verdict = Literal["optimal", "suboptimal", "inconclusive"]

MAX_SWEEPS = 20_000
ACCURACY = 1e-6
"""The widest relative interval that still counts as an answer."""
SHARP = 1e-9
"""A relative interval that is wider than this is worth more work."""
GAIN_TIE = 1e-11
"""Two gains that differ by no more than this, relatively, are taken to be equal."""


@dataclass(frozen=True)
class Gain:
    """A long-run average, and an interval that contains it whatever the rounding."""

    gain: float
    lower: float
    upper: float

    @classmethod
    def within(cls, lower: float, upper: float, estimate: float | None = None) -> "Gain":
        """The estimate moved into the interval, or else the interval's middle."""
        gain = (lower + upper) / 2 if estimate is None or np.isnan(estimate) else min(max(estimate, lower), upper)
        return cls(float(gain) + 0.0, float(lower) + 0.0, float(upper) + 0.0)  # adding 0 turns −0 into 0

    @property
    def value(self) -> float:
        """The name of `gain` under a discount or a horizon, where it is the expected total from the initial state."""
        return self.gain

    @property
    def width(self) -> float:
        return self.upper - self.lower

    @property
    def sharp(self) -> bool:
        return self.width <= SHARP * abs(self.gain)

    def widened(self, error: float) -> "Gain":
        return Gain(self.gain, self.lower - error, self.upper + error)

    def zero_if_possible(self) -> "Gain":
        """In a closed interval around 0, the digits of any other estimate would be noise."""
        return Gain(0.0, self.lower, self.upper) if self.lower <= 0 <= self.upper else self

    def __neg__(self) -> "Gain":
        return Gain(0.0 - self.gain, 0.0 - self.upper, 0.0 - self.lower)


class Kind(IntEnum):
    """How the candidate's action in a state stands to the optimal ones."""

    AGREES = 0
    RECURRENT = 1
    GAIN_LOSING = 2
    TRANSIENT = 3
    TIED = 4
    BOUND_LIMITED = 5

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")
