"""What the translator knows of a Python value, and its conversion to and from cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mdpcheck.model.compiler import kinds
from mdpcheck.model.compiler.code import Code, Flag
from mdpcheck.model.compiler.constants import EXACT
from mdpcheck.model.compiler.kinds import Array, Kind, Maybe, NotCompilable, Number, Product


@dataclass(eq=False)
class Known:
    """An object that is the same in every state: a parameter, a table, a module, a function."""

    value: Any
    is_literal: bool = False
    """Whether it stands in the source, and so may stand in the text."""


@dataclass(eq=False)
class Held:
    """A value that only the running code knows. Its kind is no Product."""

    kind: Kind
    cells: list[str]


@dataclass(eq=False)
class Record:
    """A tuple, a NamedTuple or a frozen dataclass, with what is known of each part."""

    cls: type
    parts: Sequence["Value"]
    constant: Any = None
    """The object itself, if it is the same in every state."""

    def __post_init__(self) -> None:
        for part in self.parts:
            require_reusable(part)


@dataclass(eq=False)
class Stream:
    """A generator or the like. `run(consume)` writes its code, with that of `consume(item)` wherever it yields."""

    run: Callable[["Consumer"], object]
    is_iterator: bool = True
    items: "tuple[Any, ...] | None" = None
    """All that it yields, if that is the same in every state."""


@dataclass(eq=False)
class Routine:
    """A bound method or an inner function. `call` takes the values of its arguments, and writes one call."""

    call: Callable[..., "Value"]


Value = Known | Held | Record | Stream | Routine
Consumer = Callable[[Value], object]
NONE = Known(None, is_literal=True)
TRUE = Known(True, is_literal=True)
FALSE = Known(False, is_literal=True)


def require_reusable(value: Value) -> None:
    """A generator's code is written where it is used, which is right only if that is once."""
    if isinstance(value, Stream):
        raise NotCompilable("a generator is kept in a variable or a tuple, or passed to a helper")


def constant(value: Any, is_literal: bool = False) -> Value:
    parts = kinds.parts_of(value)
    if parts is None:
        return Known(value, is_literal)
    return Record(type(value), [constant(part, is_literal) for part in parts], value)


def kind_of(value: Value) -> Kind:
    match value:
        case Known():
            return kinds.kind_of_constant(value.value)
        case Held():
            return value.kind
        case Record():
            return Product(value.cls, tuple(map(kind_of, value.parts)))
    raise NotCompilable("a generator or a function is used as a value")


def common_kind(values: Sequence[Value]) -> Kind:
    kind = kinds.join_all(map(kind_of, values))
    assert kind is not None
    return kind


def from_cells(kind: Kind, cells: list[str]) -> Held | Record:
    if not isinstance(kind, Product):
        return Held(kind, cells)
    parts = []
    start = 0
    for part in kind.parts:
        stop = start + kinds.width(part)
        parts.append(from_cells(part, cells[start:stop]))
        start = stop
    return Record(kind.cls, parts)


def to_cells(code: Code, value: Value, kind: Kind | None) -> list[str]:
    """The cells of a value, as one of a kind that includes its own."""
    match value, kind:
        case Known(), _:
            numbers = code.constants.cells(value.value, kind)
            return [str(number) if value.is_literal else code.slot(number) for number in numbers]
        case Held(Maybe() as own), Maybe() if own.absent is kind.absent:
            if own.present is None:
                return ["0"] * kinds.width(kind)
            cells = to_cells(code, from_cells(own.present, value.cells[1:]), kind.present)
            is_present = code.integer("icmp ne", value.cells[0], 0)
            return [value.cells[0], *(code.select(is_present, cell, 0) for cell in cells)]
        case _, Maybe():
            return ["1", *to_cells(code, value, kind.present)]
        case Record(), Product():
            return [cell for pair in zip(value.parts, kind.parts, strict=True) for cell in to_cells(code, *pair)]
        case Held(Number() as own), Number() if kind.is_float and not own.is_float:
            return [cell_of_float(code, as_float(code, value))]
        case Held(Array() as own), Array() if own.item != kind.item:
            code.widen_lists(own.makers, kind.item)
    assert isinstance(value, Held)
    return value.cells


def present(code: Code, value: Value, absent: object = None) -> Value:
    """The value, with a trap where it is `absent`."""
    if not (isinstance(value, Held) and isinstance(value.kind, Maybe) and value.kind.absent is absent):
        return value
    if value.kind.present is None:
        code.trap()
    code.require(code.integer("icmp ne", value.cells[0], 0))
    return from_cells(value.kind.present, value.cells[1:])


def number_kind(value: Value) -> Number:
    kind = kind_of(value)
    if not isinstance(kind, Number):
        raise NotCompilable(f"it computes with {kinds.in_words(kind)} as with a number")
    return kind


def as_integer(code: Code, value: Value, allowed: frozenset[type] = kinds.INTEGERS | {bool}) -> str:
    """The cell of an integer, by default of one that Python takes for an index."""
    value = present(code, value)
    kind = number_kind(value)
    if not kind.types <= allowed:
        raise NotCompilable(f"{kinds.in_words(kind)} is used as an integer")
    return to_cells(code, value, kind)[0]


def as_float(code: Code, value: Value) -> str:
    """An operand of type double with exactly the number's value."""
    value = present(code, value)
    if isinstance(value, Known) or number_kind(value).is_float:
        return float_of_cell(code, to_cells(code, value, kinds.FLOAT)[0])
    (cell,) = to_cells(code, value, kind_of(value))
    require_exact(code, cell)
    return code.compute(f"sitofp i64 {cell} to double")


def require_exact(code: Code, cell: str) -> None:
    """Trap at an integer so large that a float might not hold it."""
    code.require(code.integer("icmp ule", code.integer("add", cell, EXACT), 2 * EXACT))


def float_of_cell(code: Code, cell: str) -> str:
    return code.compute(f"bitcast i64 {cell} to double")


def cell_of_float(code: Code, operand: str) -> str:
    return code.compute(f"bitcast double {operand} to i64")


def from_flag(code: Code, flag: Flag, kind: Number = kinds.BOOL) -> Value:
    if isinstance(flag, bool):
        return Known(flag, is_literal=True)
    return Held(kind, [code.compute(f"zext i1 {flag} to i64")])


def select(code: Code, flag: Flag, chosen: Value, otherwise: Value) -> Value:
    """One of two values that have both been computed."""
    if isinstance(flag, bool):
        return chosen if flag else otherwise
    kind = common_kind([chosen, otherwise])
    pairs = zip(to_cells(code, chosen, kind), to_cells(code, otherwise, kind), strict=True)
    return from_cells(kind, [code.select(flag, *pair) for pair in pairs])
