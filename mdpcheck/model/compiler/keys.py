"""States and actions as keys: rows of cells that are equal just if Python's values are."""

from collections.abc import Callable
from functools import partial

from mdpcheck.model.compiler import flow, kinds, sequences, values
from mdpcheck.model.compiler.code import Code
from mdpcheck.model.compiler.kinds import Kind, Maybe, NotCompilable, Number, Product
from mdpcheck.model.compiler.values import Value, cell_of_float, float_of_cell, kind_of


def fits(own: Kind | None, kind: Kind | None) -> bool:
    """Whether a value of one kind can be written as an equal value of another."""
    match own, kind:
        case Number(), Number():
            return kind.is_float or not own.is_float
        case Product(), Product():
            is_alike = own.cls is kind.cls or (issubclass(own.cls, tuple) and issubclass(kind.cls, tuple))
            return is_alike and len(own.parts) == len(kind.parts) and all(map(fits, own.parts, kind.parts))
        case _, Maybe():
            return fits(own.present if isinstance(own, Maybe) else own, kind.present)
    return own is None or own == kind


def cells_of(code: Code, value: Value, kind: Kind) -> list[str]:
    """Cells that are equal just if the values are: −0 becomes 0, and NaN traps."""
    cells = list(values.to_cells(code, value, kind))
    for place in kinds.float_cells(kind):
        number = code.real("fadd", float_of_cell(code, cells[place]), "0.0")
        code.require(code.real("fcmp ord", number, "0.0"))
        cells[place] = cell_of_float(code, number)
    return cells


def are_equal(code: Code, cells: list[str], others: list[str]) -> str:
    flag = "true"
    for pair in zip(cells, others, strict=True):
        flag = code.compute(f"and i1 {flag}, {code.integer('icmp eq', *pair)}")
    return flag


def _is_later(code: Code, cells: list[str], others: list[str]) -> str:
    """In lexicographic order."""
    flag = "false"
    for pair in reversed(list(zip(cells, others, strict=True))):
        is_greater = code.integer("icmp sgt", *pair)
        flag = code.compute(f"select i1 {code.integer('icmp eq', *pair)}, i1 {flag}, i1 {is_greater}")
    return flag


def for_each_distinct(code: Code, listed: Value, consume: Callable[[Value, Kind], None]) -> None:
    """Loop over a list without its repeats. An item that is greater than all before it needs no search."""
    kind = getattr(kind_of(listed), "item", None)
    if kind is None:
        code.trap()
    if not kinds.is_hashable(kind):
        raise NotCompilable(f"an action is {kinds.in_words(kind)}")
    greatest = [code.counter(-(2**63)) for _ in range(kinds.width(kind))]
    places = code.counter()

    def visit(item: Value) -> None:
        cells = cells_of(code, item, kind)
        earlier = sequences.new_range(code, values.Held(kinds.INT, [code.increase(places)]))
        is_greatest = _is_later(code, cells, list(map(code.load, greatest)))

        def skip_if_at(place: Value) -> None:
            other = sequences.item_at(code, listed, values.as_integer(code, place))
            end.leave_if(are_equal(code, cells, cells_of(code, other, kind)))

        with flow.Junction(code) as end:
            search = partial(sequences.for_each, code, earlier, skip_if_at)
            flow.branch(code, is_greatest, lambda: code.store_all(greatest, cells), search)
            consume(item, kind)

    sequences.for_each(code, listed, visit)
