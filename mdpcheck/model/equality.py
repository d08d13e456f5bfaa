"""States and actions must compare by value, or a search never sees that it has been somewhere before.

An object that equals only itself is no fault in itself: a sentinel is such an object. The fault is to make a new one
in each call. So such a part of a state only raises the question, and a second call of the same method answers it.

A cached property makes its objects once for each copy of the model, and each truncation has its own copy. So where
such objects are states or actions, the copies are given the same ones.
"""

import dataclasses
import math
from collections.abc import Callable, Collection, Hashable, Iterable
from contextlib import suppress
from enum import Enum
from functools import cached_property
from numbers import Number
from weakref import WeakSet

import lazy_loader

cloudpickle = lazy_loader.load("cloudpickle")

MATCHING = (
    "States and actions that equal only themselves cannot be matched if they are made anew, as for each set of bounds. "
    "Use a NamedTuple, an Enum, or a dataclass with frozen=True and eq=True."
)
_PLAIN = frozenset({int, bool, str, bytes, type(None)})
_DEEPEST = 4  # objects within objects, which may refer to each other in a circle
_classes_with_singletons: WeakSet[type] = WeakSet()


def identity_parts(value: object, depth: int = 0) -> list[object]:
    """The parts of a value, itself included, that equal no copy of themselves. Enums and classes have no copies.

    >>> identity_parts((1, "up", (2.5, float("nan")), None))
    [nan]
    """
    kind = type(value)
    if kind in _PLAIN:
        return []
    if isinstance(value, tuple | frozenset):
        parts = []
        for item in value:
            if type(item) not in _PLAIN:
                parts += identity_parts(item, depth)
        return parts
    if isinstance(value, Enum | type):
        return []
    if isinstance(value, float | Number):
        return [] if value == value else [value]
    if kind.__eq__ is object.__eq__ or kind.__hash__ is object.__hash__:
        return [value]
    if depth == _DEEPEST:
        return []
    if isinstance(value, list | set | dict):
        return identity_parts(tuple(value.items() if isinstance(value, dict) else value), depth + 1)
    if hasattr(value, "__dict__"):
        return identity_parts(tuple(vars(value).values()), depth + 1)
    if dataclasses.is_dataclass(value):
        return identity_parts(tuple(getattr(value, field.name, None) for field in dataclasses.fields(value)), depth + 1)
    return []


class Singletons(dict[int, object]):
    """By id, the objects that compare by identity and have been looked into. Holding one keeps its id from reuse."""

    def __init__(self, model_class: type) -> None:
        self._model_class = model_class

    def unknown_in(self, value: object) -> list[object]:
        return [part for part in identity_parts(value) if id(part) not in self]

    def add(self, value: object) -> None:
        self.update((id(part), part) for part in identity_parts(value))
        if self:
            _classes_with_singletons.add(self._model_class)

    def problem_with(self, noun: str, given: Collection[Hashable], again: Callable[[], Iterable[Hashable]]) -> str:
        """Why the states or actions that one call has `given` do not compare by value, or "" if they do.

        `noun` says which they are. `again` repeats the call, and is used only if they hold an unknown object.
        """
        if not self.unknown_in(tuple(given)):
            return ""
        if any(map(_holds_nan, given)):
            return f"{noun} must compare by value, but {_cause_and_remedy(math.nan)}"
        repeated = frozenset(again())
        self.add(repeated)
        if new := self.unknown_in(tuple(value for value in given if value not in repeated)):
            return f"{noun} must compare by value, but {_cause_and_remedy(new[0])}"
        self.add(tuple(given))
        return ""


def share_singletons(model: object, copy: object) -> None:
    """Give a model's copy on other bounds the objects that its cached properties have made, if its own are just alike.

    It is all of them or none, since one property may hold objects of another.
    """
    kind = type(model)
    if kind not in _classes_with_singletons:
        return
    cached = {
        name: value for name, value in vars(model).items() if isinstance(getattr(kind, name, None), cached_property)
    }
    made = {name: value for name, value in cached.items() if identity_parts(value)}
    before = dict(vars(copy))
    with suppress(Exception):  # a fault of the model's is raised where the property is used
        if cloudpickle.dumps([getattr(copy, name) for name in made]) == cloudpickle.dumps(list(made.values())):
            vars(copy).clear()  # of other properties too, which were computed from its own objects on the way
            vars(copy).update(before | made)


def advice_on_singletons(model: object) -> list[str]:
    """For a model whose copies on two sets of bounds did not agree."""
    return [MATCHING] if type(model) in _classes_with_singletons else []


def _holds_nan(value: object) -> bool:
    """Even math.nan is no sentinel, since a field that is stored as a number loses its identity."""
    if isinstance(value, tuple):
        return any(map(_holds_nan, value))
    return isinstance(value, Number) and value != value


def _cause_and_remedy(part: object) -> str:
    if isinstance(part, Number):
        return f"one holds {part}, which equals nothing. Use None for a missing number."
    return (
        f"each call makes a new {type(part).__name__}, which equals no other. "
        "Use a NamedTuple, or a dataclass with frozen=True and eq=True."
    )
