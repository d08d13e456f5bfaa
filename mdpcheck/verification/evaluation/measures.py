"""The value of each measure in each state, under the action that a policy takes there."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from numbers import Number
from typing import Any

import numpy as np

from mdpcheck.mdp.types import Floats
from mdpcheck.model.base import Model, in_period, measures_of
from mdpcheck.model.faults import fault, place_of, raised
from mdpcheck.model.labels import Labels
from mdpcheck.model.shapes import split_stage
from mdpcheck.model.stages import Stages


def field_measures(states: Labels) -> dict[str, Floats]:
    """mean:F for each field F that is a number or a bool. The periods left are no field of the state."""
    columns = states.base.columns() if isinstance(states, Stages) else states.columns()
    return {f"mean:{each.name}": states.numbers(each).astype(float) for each in columns if each.leaf.kind != "word"}


def declared_measures(model: Model, states: Sequence[Any], actions: Sequence[Any]) -> dict[str, Floats]:
    """Those that the model marks. Under a horizon the states are stages."""
    return {name: _values_of(getattr(model, name), states, actions) for name in measures_of(type(model))}


def _values_of(method: Callable[..., Any], states: Sequence[Any], actions: Sequence[Any]) -> Floats:
    by_period = cache(lambda periods_left: in_period(method, periods_left, 2))
    values = np.empty(len(states))
    for place, (stage, action) in enumerate(zip(states, actions, strict=True)):
        state, periods_left = split_stage(stage)
        measure = by_period(periods_left)
        try:
            given = measure(state, action)
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            raise raised(error, method, stage, action) from None
        values[place] = _as_number(given)
        if not math.isfinite(values[place]):
            problem = f"the measure {method.__name__} gave {given!r}. Return a finite number, or a bool."
            raise fault(place_of(method), problem, stage, action)
    return values


def _as_number(given: Any) -> float:
    """NaN for anything that is no real number."""
    try:
        return float(given) if isinstance(given, Number | np.generic | np.ndarray) else math.nan  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return math.nan
