"""Tuples, ranges, tables and lists: their lengths, their items, and loops over them."""

import operator
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from mdpcheck.model.compiler import arithmetic, flow, kinds, values
from mdpcheck.model.compiler.code import ROOM, Code, Flag
from mdpcheck.model.compiler.kinds import INT, LONGEST_RECORD, Array, NotCompilable, Span
from mdpcheck.model.compiler.values import NONE, Held, Known, Record, Stream, Value, as_integer, kind_of, present

_LONGEST_UNROLLED = 8
_START, _LENGTH, _ROOM = range(3)


def is_tuple(value: Value) -> bool:
    return isinstance(value, Record) and issubclass(value.cls, tuple)


def known_length(value: Value) -> int | None:
    if isinstance(value, Record) and is_tuple(value):
        return len(value.parts)
    if isinstance(value, Known) and type(value.value) in (list, tuple, range, np.ndarray):
        return len(value.value)
    return None


def likely_length(iterable: Value) -> int | None:
    if isinstance(iterable, Held) and isinstance(iterable.kind, Array):
        return iterable.kind.likely_length
    return known_length(iterable)


def _held(code: Code, value: Value) -> tuple[Array | Span, list[str]]:
    """The kind and the cells of a table, a list or a range."""
    kind = kind_of(value)
    if not isinstance(kind, Array | Span):
        raise NotCompilable(f"{kinds.in_words(kind)} is used as a sequence")
    return kind, values.to_cells(code, value, kind)


def _header(code: Code, address: str, field: int) -> str:
    return code.at(code.at("%memory", address), field)


def _items(code: Code, address: str) -> str:
    return code.at("%memory", code.load(_header(code, address, _START)))


def length(code: Code, sequence: Value) -> Value:
    sequence = present(code, sequence)
    if (known := known_length(sequence)) is not None:
        return Known(known, is_literal=isinstance(sequence, Record))
    kind, cells = _held(code, sequence)
    return Held(INT, [cells[2] if isinstance(kind, Span) else code.load(_header(code, cells[0], _LENGTH))])


def length_cell(code: Code, sequence: Value) -> str:
    return as_integer(code, length(code, sequence))


def new_range(code: Code, *arguments: Value) -> Value:
    known = [each for each in arguments if isinstance(each, Known) and type(each.value) in kinds.NUMBERS]
    if len(known) == len(arguments):
        return arithmetic.by_python(code, range, *known)
    cells = [as_integer(code, each) for each in arguments]
    for cell in cells:
        values.require_exact(code, cell)
    start, stop, step = ["0", *cells, "1"] if len(cells) == 1 else [*cells, "1"][:3]
    code.require(code.integer("icmp ne", step, 0))
    almost_a_step = code.integer("sub", step, code.select(code.integer("icmp sgt", step, 0), 1, -1))
    count = code.integer("sdiv", code.integer("add", code.integer("sub", stop, start), almost_a_step), step)
    return Held(Span(), [start, step, code.select(code.integer("icmp sgt", count, 0), count, 0)])


def item_at(code: Code, sequence: Value, place: str) -> Value:
    """The item at a place that lies within the sequence."""
    if isinstance(sequence, Record) and is_tuple(sequence):
        if sequence.constant is not None:
            return item_at(code, Known(list(sequence.constant)), place)
        if not sequence.parts:
            code.trap()
        chosen = sequence.parts[0]
        for number, part in enumerate(sequence.parts[1:], 1):
            chosen = values.select(code, code.integer("icmp eq", place, number), part, chosen)
        return chosen
    kind, cells = _held(code, sequence)
    if isinstance(kind, Span):
        return Held(INT, [code.integer("add", cells[0], code.integer("mul", place, cells[1]))])
    if kind.item is None:
        code.trap()
    return values.from_cells(kind.item, code.read_row(_items(code, cells[0]), place, kinds.width(kind.item)))


def is_numpy(sequence: Value) -> bool:
    if isinstance(sequence, Known):
        return type(sequence.value) is np.ndarray
    return isinstance(sequence, Held) and isinstance(sequence.kind, Array) and sequence.kind.cls is np.ndarray


def _place(code: Code, sequence: Value, index: Value) -> str:
    """An index counted from the start, with a trap where it is out of range. To NumPy a bool is no index."""
    cell = as_integer(code, index, kinds.INTEGERS) if is_numpy(sequence) else as_integer(code, index)
    count = length_cell(code, sequence)
    place = code.integer("add", cell, code.select(code.integer("icmp slt", cell, 0), count, 0))
    code.require(code.integer("icmp ult", place, count))
    return place


def item(code: Code, sequence: Value, index: Value) -> Value:
    """sequence[index]"""
    sequence = present(code, sequence)
    if isinstance(index, Record) and is_tuple(index) and is_numpy(sequence):
        for part in index.parts:
            values.number_kind(part)
            sequence = item(code, sequence, part)
        return sequence
    count = known_length(sequence)
    if count is not None and isinstance(index, Known) and type(index.value) in kinds.INTEGERS:
        if not -count <= index.value < count:
            code.trap()
        if isinstance(sequence, Known):
            return values.constant(sequence.value[index.value])
        if isinstance(sequence, Record):
            return sequence.parts[index.value]
    return item_at(code, sequence, _place(code, sequence, index))


def sliced(code: Code, sequence: Value, start: Value, stop: Value, step: Value) -> Value:
    """sequence[start:stop:step], of a tuple between known ends, or of a constant table."""
    sequence = present(code, sequence)
    ends = [each.value for each in (start, stop, step) if isinstance(each, Known)]
    if len(ends) == 3 and all(end is None or type(end) in kinds.INTEGERS for end in ends) and ends[2] != 0:
        if isinstance(sequence, Record) and is_tuple(sequence):
            return Record(tuple, sequence.parts[slice(*ends)])
        if isinstance(sequence, Known) and known_length(sequence) is not None:
            return values.constant(sequence.value[slice(*ends)])
    kind = kind_of(sequence)
    if not isinstance(kind, Array) or not kind.is_constant or kind.makers or step is not NONE:
        raise NotCompilable("a list is sliced, or a tuple between ends that vary")
    (address,) = values.to_cells(code, sequence, kind)
    count = length_cell(code, sequence)
    first = "0" if start is NONE else _clipped(code, as_integer(code, start), count)
    last = count if stop is NONE else _clipped(code, as_integer(code, stop), count)
    size = code.select(code.integer("icmp sgt", last, first), code.integer("sub", last, first), 0)
    offset = code.integer("mul", first, kinds.width(kind.item))
    view = code.allocate(3)
    code.write_row(_header(code, view, 0), 0, [code.integer("add", code.load(_header(code, address, 0)), offset), size])
    return Held(kind, [view])


def _clipped(code: Code, end: str, count: str) -> str:
    end = code.integer("add", end, code.select(code.integer("icmp slt", end, 0), count, 0))
    end = code.select(code.integer("icmp slt", end, 0), 0, end)
    return code.select(code.integer("icmp sgt", end, count), count, end)


def in_step(code: Code, sequences: Sequence[Value], consume: Callable[[list[Value]], object]) -> None:
    """Write a loop over the items of some sequences side by side. One over a short tuple is written out."""
    lengths = [count for count in map(known_length, sequences) if count is not None]
    if len(lengths) == len(sequences):
        is_short = any(map(is_tuple, sequences)) and min(lengths) <= _LONGEST_UNROLLED
        if is_short or (code.unrolls and min(lengths) <= LONGEST_RECORD):
            for place in range(min(lengths)):
                consume([item(code, sequence, Known(place)) for sequence in sequences])
            return
    counter = code.counter()

    def turn(end: flow.Junction) -> None:
        place = code.increase(counter)
        for sequence in sequences:
            end.leave_unless(code.integer("icmp slt", place, length_cell(code, sequence)))
        consume([item_at(code, sequence, place) for sequence in sequences])

    flow.loop(code, turn)


def for_each(code: Code, iterable: Value, consume: values.Consumer) -> None:
    if isinstance(iterable, Stream):
        iterable.run(consume)
    elif isinstance(iterable, Known) and type(iterable.value) is dict:
        for_each(code, values.constant(tuple(iterable.value)), consume)
    else:
        in_step(code, [present(code, iterable)], lambda items: consume(items[0]))


def any_of(code: Code, iterable: Value, test: Callable[[Value], Flag]) -> Value:
    """Whether an item passes the test. The loop stops at the first that does."""
    with flow.Junction(code) as end:
        for_each(code, iterable, lambda each: end.leave_if(test(each), values.TRUE))
        end.jump(values.FALSE)
    return end.result


def fold(code: Code, iterable: Value, start: Value, combine: Callable[[Value, Value], Value]) -> Value:
    """Like functools.reduce."""
    name = object()

    def so_far() -> Value:
        if name not in code.variables:
            raise NotCompilable("the length of a tuple, or the form of its items, varies")
        return code.variables[name]

    def consume(each: Value) -> None:
        result = combine(so_far(), each)
        code.variables[name] = result

    code.variables[name] = start
    for_each(code, iterable, consume)
    result = so_far()
    del code.variables[name]
    return result


def parts(code: Code, iterable: Value, expected: int | None = None) -> list[Value]:
    """All the items. Where their number is not known, the code traps unless it is the expected or the likely one."""
    iterable = present(code, iterable)
    if isinstance(iterable, Stream):
        unrolled = code.unrolls
        code.unrolls = True
        try:
            whole = fold(
                code, iterable, Record(tuple, []), lambda some, last: Record(tuple, [*parts(code, some), last])
            )
        finally:
            code.unrolls = unrolled
        return parts(code, whole)
    count = known_length(iterable)
    if count is None:
        kind, _ = _held(code, iterable)
        count = kind.likely_length if expected is None and isinstance(kind, Array) else expected
        if count is None:
            raise NotCompilable("the length of a tuple varies")
        code.require(code.integer("icmp eq", length_cell(code, iterable), count))
    if count > 2 * LONGEST_RECORD:
        raise NotCompilable(f"a tuple has {count} items")
    return [item(code, iterable, Known(place, is_literal=True)) for place in range(count)]


def new_list(code: Code, maker: Hashable, likely_length: int | None = None, items: Sequence[Value] = ()) -> Held:
    item_kind = kinds.join_all([code.item_kinds.get(maker), *map(kind_of, items)])
    room = max(len(items), 4)
    address = code.allocate(3 + room * kinds.width(item_kind))
    code.write_row(_header(code, address, 0), 0, [code.integer("add", address, 3), str(len(items)), str(room)])
    for place, each in enumerate(items):
        code.write_row(_items(code, address), place, values.to_cells(code, each, item_kind))
    return Held(Array(list, item_kind, False, frozenset({maker}), likely_length), [address])


def list_of(code: Code, maker: Hashable, *iterables: Value, likely_length: int | None = None) -> Held:
    """A new list of the items of all these."""
    made = new_list(code, maker, likely_length)
    for iterable in iterables:
        extend(code, made, iterable)
    return made


def _cells_to_store(code: Code, target: Value, value: Value) -> tuple[str, list[str]]:
    """The address of a list that may be changed, and the cells of a value as its item."""
    kind = kind_of(target)
    if not isinstance(kind, Array) or kind.is_constant:
        raise NotCompilable("it changes something other than a list of its own making")
    wider = kinds.join_all([kind.item, kind_of(value)])
    if wider != kind.item:
        code.widen_lists(kind.makers, wider)
    return values.to_cells(code, target, kind)[0], values.to_cells(code, value, wider)


def set_item(code: Code, target: Value, index: Value, value: Value) -> None:
    address, cells = _cells_to_store(code, target, value)
    code.write_row(_items(code, address), _place(code, target, index), cells)


def append(code: Code, target: Value, value: Value) -> None:
    address, cells = _cells_to_store(code, target, value)
    count = code.load(_header(code, address, _LENGTH))
    with flow.when(code, code.integer("icmp eq", count, code.load(_header(code, address, _ROOM)))):
        code.require(code.integer("icmp ult", count, ROOM))
        size = code.integer("mul", count, len(cells))
        start = code.allocate(code.integer("mul", size, 4))
        code.copy(_items(code, address), code.at("%memory", start), size)
        code.write_row(_header(code, address, 0), 0, [start, count, code.integer("mul", count, 4)])
    code.write_row(_items(code, address), count, cells)
    code.store(_header(code, address, _LENGTH), code.integer("add", count, 1))


def extend(code: Code, target: Value, iterable: Value) -> None:
    for_each(code, iterable, lambda each: append(code, target, each))


def is_list(value: Value) -> bool:
    if isinstance(value, Known):
        return type(value.value) is list
    return isinstance(value, Held) and isinstance(value.kind, Array) and value.kind.cls is list


def operate(code: Code, function: arithmetic.Operator, left: Value, right: Value, maker: Hashable) -> Value:
    """A binary operator, which may also join or repeat tuples or lists."""
    if function is operator.add and is_tuple(left) and is_tuple(right):
        return Record(tuple, parts(code, left) + parts(code, right))
    if function is operator.add and is_list(left) and is_list(right):
        return list_of(code, maker, left, right)
    times = max(right.value, 0) if isinstance(right, Known) and type(right.value) is int else None
    if function is operator.mul and is_tuple(left) and times is not None and times <= LONGEST_RECORD:
        return Record(tuple, parts(code, left) * times)
    if function is operator.mul and is_list(left) and isinstance(left, Held):
        values.number_kind(right)
        as_integer(code, right, frozenset({int}))
        once = likely_length(left)
        made = new_list(code, maker, None if times is None or once is None else times * once)
        for_each(code, new_range(code, right), lambda _: extend(code, made, left))
        return made
    return arithmetic.apply(code, function, left, right)
