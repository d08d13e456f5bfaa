"""Array types, and the precision of their floats."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)


def sum_by(groups: Ints, values: Floats) -> Floats:
    """The sum of the values in each group. The groups are numbered from 0."""
    return np.asarray(np.bincount(groups, values), dtype=float)
