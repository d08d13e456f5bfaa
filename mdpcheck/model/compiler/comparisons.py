"""Truth, equality, membership, and looking up a key."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from mdpcheck.model.compiler import arithmetic, flow, kinds, sequences, values
from mdpcheck.model.compiler.code import Code, Flag
from mdpcheck.model.compiler.kinds import Array, Kind, Maybe, NotCompilable, Number, Span, Word
from mdpcheck.model.compiler.values import FALSE, TRUE, Held, Known, Record, Value, from_flag, kind_of, present

_MOST_KEYS = 256  # they are tried one by one


def truth(code: Code, value: Value) -> Flag:
    """bool(value)"""
    if isinstance(value, Known) and (type(value.value) in (*kinds.NUMBERS, str, list, range) or value.value is None):
        return bool(value.value)
    if isinstance(value, Record):
        return bool(value.parts) or not sequences.is_tuple(value)
    kind = kind_of(value)
    if isinstance(kind, Number) and kind.is_float:
        return code.real("fcmp une", values.as_float(code, value), "0.0")
    if isinstance(kind, Number):
        return code.integer("icmp ne", values.to_cells(code, value, kind)[0], 0)
    if isinstance(kind, Maybe):
        inner = flow.branch(code, is_none(code, value), lambda: FALSE, lambda: as_bool(code, present(code, value)))
        return truth(code, inner)
    if isinstance(kind, Span) or (isinstance(kind, Array) and kind.cls is not np.ndarray):
        return truth(code, sequences.length(code, value))
    raise NotCompilable(f"{kinds.in_words(kind)} is used as a condition")


def as_bool(code: Code, value: Value) -> Value:
    return from_flag(code, truth(code, value))


def negation(code: Code, value: Value) -> Value:
    return from_flag(code, code.negate(truth(code, value)))


def is_none(code: Code, value: Value) -> Flag:
    if isinstance(value, Held) and isinstance(value.kind, Maybe):
        return code.integer("icmp eq", value.cells[0], 0)
    return isinstance(value, Known) and value.value is None


def identical(code: Code, left: Value, right: Value) -> Value:
    """`is`, with None or a member of an enum on its right."""
    if isinstance(right, Known) and right.value is None:
        return from_flag(code, is_none(code, left))
    if isinstance(right, Known) and kinds.is_word(right.value) and type(right.value) is not str:
        return equal(code, left, right)
    raise NotCompilable("`is` compares with something other than None or a member of an enum")


def _is_simple(kind: Kind) -> bool:
    """Whether == with a value of another kind is plainly False."""
    if isinstance(kind, Maybe):
        return kind.present is None or _is_simple(kind.present)
    return kind.types <= {bool, int, float} if isinstance(kind, Number) else not isinstance(kind, Array | Span)


def equal(code: Code, left: Value, right: Value) -> Value:
    one = kind_of(left)
    other = kind_of(right)
    if isinstance(one, Number) and isinstance(other, Number):
        return arithmetic.apply(code, operator.eq, left, right)
    if not (_is_simple(one) and _is_simple(other)):
        raise NotCompilable(f"{kinds.in_words(one)} is compared with {kinds.in_words(other)}")
    if isinstance(one, Maybe):
        if_none = from_flag(code, is_none(code, right))
        return flow.branch(code, is_none(code, left), lambda: if_none, lambda: equal(code, present(code, left), right))
    if isinstance(other, Maybe):
        return equal(code, right, left)
    if isinstance(one, Word) and isinstance(other, Word):
        if isinstance(left, Known) and isinstance(right, Known):
            return from_flag(code, left.value == right.value)
        cells = values.to_cells(code, left, one) + values.to_cells(code, right, other)
        return from_flag(code, code.integer("icmp eq", *cells))
    if not (isinstance(left, Record) and isinstance(right, Record)) or len(left.parts) != len(right.parts):
        return FALSE
    if left.cls is not right.cls and not (sequences.is_tuple(left) and sequences.is_tuple(right)):
        return FALSE
    with flow.Junction(code) as end:
        for pair in zip(left.parts, right.parts, strict=True):
            end.leave_unless(_is_same_item(code, *pair), FALSE)
        end.jump(TRUE)
    return end.result


def _is_same_item(code: Code, left: Value, right: Value) -> Flag:
    """Equality within a container. There a NaN equals itself if it is the same object, which only Python can tell."""
    flag = truth(code, equal(code, left, right))
    kind = kind_of(left)
    kind = kind.present or kind if isinstance(kind, Maybe) else kind
    if isinstance(kind, Number) and kind.is_float:
        code.require(truth(code, equal(code, left, left)))
    return flag


def compare(code: Code, function: arithmetic.Operator, left: Value, right: Value) -> Value:
    """One of ==, !=, <, <=, > and >=. Only numbers have an order."""
    if function is operator.eq:
        return equal(code, left, right)
    if function is operator.ne and not (isinstance(kind_of(left), Number) and isinstance(kind_of(right), Number)):
        return negation(code, equal(code, left, right))
    return arithmetic.apply(code, function, left, right)


def _keys(table: Any) -> Known:
    if len(table) > _MOST_KEYS:
        raise NotCompilable(f"it searches a {type(table).__name__} of more than {_MOST_KEYS} keys")
    return Known(list(table))


def contains(code: Code, container: Value, wanted: Value) -> Value:
    if isinstance(container, Known) and type(container.value) in (dict, set, frozenset):
        require_key(wanted)
        container = _keys(container.value)
    if sequences.is_numpy(container):
        raise NotCompilable("`in` searches an array")
    return sequences.any_of(code, container, lambda each: _is_same_item(code, each, wanted))


def require_key(key: Value) -> None:
    if not kinds.is_hashable(kind_of(key)):
        raise NotCompilable(f"{kinds.in_words(kind_of(key))} is used as a key")


def look_up(code: Code, table: dict[Any, Any], key: Value, if_missing: Callable[[], Value]) -> Value:
    require_key(key)
    if isinstance(key, Known):
        return values.constant(table[key.value]) if key.value in table else if_missing()
    columns = [_keys(table), Known(list(table.values()))]
    with flow.Junction(code) as end:
        sequences.in_step(code, columns, lambda pair: end.leave_if(_is_same_item(code, pair[0], key), pair[1]))
        end.jump(if_missing())
    return end.result
