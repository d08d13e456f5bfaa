"""The kinds of value that compiled code can hold. Each is held as a fixed number of cells of 64 bits."""

import dataclasses
import inspect
from collections import namedtuple
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from enum import Enum
from functools import reduce
from typing import Any

import numpy as np

BOOLS = frozenset[type]({bool, np.bool_})
INTEGERS = frozenset[type]({int, np.int64})
FLOATS = frozenset[type]({float, np.float64})
NUMBERS = BOOLS | INTEGERS | FLOATS
DISAGREEMENT = "the compiled methods do not give what Python gives"
LONGEST_RECORD = 32
UNBOUND = object()
"""The value of a variable that has not been assigned."""
_REPLACE = vars(namedtuple("Any", ""))["_replace"].__code__
_HARMLESS = {"__repr__", "__str__", "__format__", "__getnewargs__", "__getstate__", "__setstate__", "__replace__"}


class NotCompilable(Exception):
    """Says why, in a few words."""


class FormsDiffer(NotCompilable):
    """No kind holds all the values that an expression may have."""


@dataclass(frozen=True)
class Number:
    """A number of one of these types. If one of them is a float, the cell holds the bits of a float of equal value."""

    types: frozenset[type]

    @property
    def is_float(self) -> bool:
        return bool(self.types & FLOATS)


@dataclass(frozen=True)
class Word:
    """A string or a member of an enum, held as its place in a list of words."""


@dataclass(frozen=True)
class Span:
    """A range, held as its start, step and length."""


@dataclass(frozen=True)
class Product:
    """A tuple, a NamedTuple or a frozen dataclass, held as the cells of its parts."""

    cls: type
    parts: tuple["Kind", ...]


@dataclass(frozen=True)
class Array:
    """A list or a table, held as the address of three cells: where its items start, their number, and the room."""

    cls: type
    item: "Kind | None"
    """None while no item is known."""
    is_constant: bool
    """Whether it may have been made outside the compiled code, which then must not change it."""
    makers: frozenset[Hashable] = frozenset()
    """The expressions that may have made it."""
    likely_length: int | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Maybe:
    """A value or else `absent`, which is None or UNBOUND. The first cell is 1 for a value, and all are 0 without."""

    present: "Kind | None"
    absent: object


Kind = Number | Word | Span | Product | Array | Maybe
BOOL = Number(frozenset({bool}))
INT = Number(frozenset({int}))
FLOAT = Number(frozenset({float}))


def by_cell(kind: Kind | None) -> list[Kind]:
    """For each cell, the innermost kind that it belongs to."""
    match kind:
        case None:
            return []
        case Span():
            return [kind] * 3
        case Product(_, parts):
            return [each for part in parts for each in by_cell(part)]
        case Maybe(present, _):
            return [kind, *by_cell(present)]
    return [kind]


def width(kind: Kind | None) -> int:
    return len(by_cell(kind))


def float_cells(kind: Kind) -> list[int]:
    """The places of the cells that hold floats."""
    return [place for place, each in enumerate(by_cell(kind)) if isinstance(each, Number) and each.is_float]


def join(one: Kind, other: Kind) -> Kind:
    """The least kind that holds the values of both."""
    if one == other:
        return one
    for absent in (UNBOUND, None):
        present = [each.present if isinstance(each, Maybe) and each.absent is absent else each for each in (one, other)]
        if present != [one, other]:
            return Maybe(join_all(present), absent)
    match one, other:
        case Number(), Number():
            return Number(one.types | other.types)
        case Product(), Product() if one.cls is other.cls and len(one.parts) == len(other.parts):
            return Product(one.cls, tuple(map(join, one.parts, other.parts)))
        case Array(), Array() if one.cls is other.cls:
            item = join_all([one.item, other.item])
            is_constant = one.is_constant or other.is_constant
            return Array(one.cls, item, is_constant, one.makers | other.makers, one.likely_length)
    raise FormsDiffer(f"a value may be {in_words(one)} or {in_words(other)}")


def join_all(kinds: Iterable[Kind | None]) -> Kind | None:
    distinct = [kind for kind in dict.fromkeys(kinds) if kind is not None]
    return reduce(join, distinct) if distinct else None


def in_words(kind: Kind | None) -> str:
    match kind:
        case Number(types):
            return "/".join(sorted(f"{each.__module__}.{each.__name__}".removeprefix("builtins.") for each in types))
        case Product(cls, parts):
            return f"{'' if cls is tuple else cls.__name__}({', '.join(map(in_words, parts))})"
        case Array():
            return kind.cls.__name__
        case Maybe(present, _) if present:
            return f"{in_words(present)}/None"
        case Word():
            return "str/Enum"
        case Span():
            return "range"
    return "None"


def is_hashable(kind: Kind | None) -> bool:
    """Whether values of this kind may be keys, and are equal if their cells are."""
    return not any(isinstance(each, Array | Span) for each in by_cell(kind))


def is_word(value: object) -> bool:
    """Whether it is a string, or a member of an enum that equals only itself."""
    cls: Any = type(value)
    return cls is str or (isinstance(value, Enum) and cls.__eq__ is object.__eq__ and cls.__ne__ is object.__ne__)


def fields_of(cls: Any) -> tuple[str, ...] | None:
    """The fields of a NamedTuple or a frozen dataclass, if it is made, compared and read in the standard way."""
    metaclass = type(cls)
    if metaclass is not type:
        return None
    if tuple in cls.__mro__ and hasattr(cls, "_fields"):
        names = cls._fields
        is_standard = getattr(cls._replace, "__code__", None) is _REPLACE and all(
            type(getattr(cls, name)).__name__ == "_tuplegetter" for name in names
        )
    elif "__dataclass_params__" in vars(cls):
        names = tuple(cls.__dataclass_fields__)
        plain = [each for each in dataclasses.fields(cls) if each.init and each.compare and not each.kw_only]
        is_standard = cls.__dataclass_params__.frozen and len(plain) == len(names)
        is_standard &= {"__init__", "__eq__"} <= vars(cls).keys()
    else:
        return None
    methods = [each for base in cls.__mro__ if base not in (tuple, object) for each in vars(base).items()]
    return names if is_standard and not any(_changes_meaning(*each) for each in methods) else None


def _changes_meaning(name: str, member: object) -> bool:
    """Whether it is a special method that the user wrote. Those that Python writes have no file."""
    function = getattr(member, "__func__", member)
    if not name.startswith("__") or name in _HARMLESS or name.startswith("__annotate"):
        return False
    return callable(function) and not (inspect.isfunction(function) and function.__code__.co_filename == "<string>")


def parts_of(value: Any) -> tuple[Any, ...] | None:
    """The parts of a value whose kind is a Product."""
    if type(value) is tuple:
        return value if len(value) <= LONGEST_RECORD else None
    names = fields_of(type(value))
    return None if names is None else tuple(getattr(value, name) for name in names)


def kind_of_constant(value: Any) -> Kind:
    """The kind of a Python value. This is the list of the constants and tables that are allowed."""
    cls = type(value)
    if cls in NUMBERS:
        return Number(frozenset({cls}))
    if value is None or value is UNBOUND:
        return Maybe(None, value)
    if is_word(value):
        return Word()
    if cls is range:
        return Span()
    if (parts := parts_of(value)) is not None:
        return Product(cls, tuple(map(kind_of_constant, parts)))
    if cls is np.ndarray and value.ndim:
        if value.dtype.type not in NUMBERS:
            raise NotCompilable(f"a table holds {value.dtype}, and not float64, int64 or bool")
        kind: Kind = Number(frozenset({value.dtype.type}))
        for length in reversed(value.shape):
            kind = Array(cls, kind, True, likely_length=length)
        return kind
    if cls in (list, tuple):
        types = frozenset(map(type, value))
        item = Number(types) if types and types <= NUMBERS else join_all(map(kind_of_constant, value))
        return Array(cls, item, True, likely_length=len(value))
    raise NotCompilable(f"it computes with a {cls.__name__}")
