"""The operators on numbers that are allowed, each with the traps that keep it equal to Python's.

The type of a result is found by asking Python. Integers trap where they leave 64 bits, and wherever one is held as a
float, where it leaves 53. A float traps wherever Python or NumPy might raise or warn.
"""

import itertools
import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from mdpcheck.model.compiler import kinds, values
from mdpcheck.model.compiler.code import Code
from mdpcheck.model.compiler.constants import EXACT, bits_of
from mdpcheck.model.compiler.kinds import FLOATS, NotCompilable, Number
from mdpcheck.model.compiler.values import Held, Known, Value, as_float, as_integer, from_flag

Operator = Callable[..., Any]
_WHOLE = kinds.INTEGERS | kinds.BOOLS
_RING: dict[Operator, str] = {operator.add: "add", operator.sub: "sub", operator.mul: "mul"}
_BITWISE: dict[Operator, str] = {operator.and_: "and", operator.or_: "or", operator.xor: "xor"}
COMPARISONS: dict[Operator, tuple[str, str]] = {
    operator.eq: ("icmp eq", "fcmp oeq"),
    operator.ne: ("icmp ne", "fcmp une"),
    operator.lt: ("icmp slt", "fcmp olt"),
    operator.le: ("icmp sle", "fcmp ole"),
    operator.gt: ("icmp sgt", "fcmp ogt"),
    operator.ge: ("icmp sge", "fcmp oge"),
}
"""LLVM's names, for integers and for floats."""
ROUNDINGS: dict[Operator, str] = {math.floor: "floor", math.ceil: "ceil", int: "trunc", round: "rint"}
LIBRARY: tuple[Operator, ...] = (math.sqrt, math.exp, math.expm1, math.log, math.log1p, math.log2, math.log10)
LIBRARY += (math.sin, math.cos, math.tan, math.asin, math.acos, math.atan, math.tanh, math.fabs)
"""The functions that Python hands to C's library as they are."""
UNARY: tuple[Operator, ...] = (operator.neg, operator.pos, abs, float, *ROUNDINGS, *LIBRARY)
BINARY: tuple[Operator, ...] = (*_RING, *_BITWISE, *COMPARISONS, operator.truediv, operator.floordiv, operator.mod)
BINARY += (operator.pow, operator.lshift, operator.rshift, math.pow)


def literal(number: float) -> str:
    """An operand of type double."""
    return f"0x{bits_of(number) % 2**64:016X}"


def is_below(code: Code, operand: str, limit: float = math.inf) -> str:
    """The flag |operand| < limit, which is false for NaN."""
    size = code.call("double", "llvm.fabs.f64", "double", operand)
    return code.real("fcmp olt", size, literal(limit))


@cache
def _result_kind(function: Operator, *operands: Number) -> Number:
    """NumPy's bool has an arithmetic of its own, so it is allowed only where it stands for 0 or 1."""
    results = set()
    for types in itertools.product(*(operand.types for operand in operands)):
        is_plain = function in (*COMPARISONS, *_BITWISE, int, float)
        is_plain |= function in (*_RING, operator.truediv) and not set(types) <= kinds.BOOLS
        try:
            if np.bool_ in types and not is_plain:
                raise TypeError
            if function is operator.pow and np.int64 in types and FLOATS & set(types):  # NumPy has its own pow for that
                raise TypeError
            results.add(type(function(*(each(1) for each in types))))
        except TypeError:
            names = " and ".join(map(kinds.in_words, operands))
            raise NotCompilable(f"it applies `{function.__name__.strip('_')}` to {names}") from None
    return Number(frozenset(results))


def by_python(code: Code, function: Operator, *operands: Known) -> Value:
    """The result for operands that are known. If Python has none, the code traps."""
    try:
        with np.errstate(all="raise"):
            result = function(*(operand.value for operand in operands))
    except (ArithmeticError, LookupError, TypeError, ValueError):
        code.trap()
    return values.constant(result, all(operand.is_literal for operand in operands))


def apply(code: Code, function: Operator, *given: Value) -> Value:
    """Write one of UNARY or BINARY."""
    operands = [values.present(code, operand) for operand in given]
    own = [values.number_kind(operand) for operand in operands]
    known = [operand for operand in operands if isinstance(operand, Known)]
    if len(known) == len(operands):
        return by_python(code, function, *known)
    if function not in (UNARY if len(operands) == 1 else BINARY):
        raise NotCompilable(f"it calls {function.__name__} with {len(operands)} arguments")
    kind = _result_kind(function, *own)
    has_float = any(each.is_float for each in own)
    if function in COMPARISONS:
        for_integers, for_floats = COMPARISONS[function]
        if has_float:
            return from_flag(code, code.real(for_floats, *(as_float(code, each) for each in operands)), kind)
        return from_flag(code, code.integer(for_integers, *(as_integer(code, each, _WHOLE) for each in operands)), kind)
    if not (has_float or kind.is_float or function in (operator.pow, math.floor, math.ceil)):
        return Held(kind, [_on_integers(code, function, *(as_integer(code, each, _WHOLE) for each in operands))])
    floats = [as_float(code, operand) for operand in operands]
    result = _on_floats(code, function, *floats)
    if not kind.types <= FLOATS:  # Python may have computed with integers
        code.require(is_below(code, result, EXACT))
        if function is operator.pow:
            code.require(code.real("fcmp oge", floats[1], "0.0"))
    elif kind != kinds.FLOAT or function not in (*_RING, operator.neg, operator.pos, abs, float):
        code.require(is_below(code, result))
    cell = values.cell_of_float(code, result) if kind.is_float else code.compute(f"fptosi double {result} to i64")
    return Held(kind, [cell])


def _checked(code: Code, name: str, left: str, right: str) -> str:
    both = code.call("{i64, i1}", f"llvm.s{name}.with.overflow.i64", "i64", left, right)
    overflows = code.compute(f"extractvalue {{i64, i1}} {both}, 1")
    code.require(code.negate(overflows))
    return code.compute(f"extractvalue {{i64, i1}} {both}, 0")


def _on_integers(code: Code, function: Operator, left: str, right: str = "") -> str:
    if function in (operator.pos, int, round):
        return left
    if function is operator.neg:
        return _checked(code, "sub", "0", left)
    if function is abs:
        return code.select(code.integer("icmp slt", left, 0), _checked(code, "sub", "0", left), left)
    if function in _RING:
        return _checked(code, _RING[function], left, right)
    if function in _BITWISE:
        return code.integer(_BITWISE[function], left, right)
    if function in (operator.lshift, operator.rshift):
        code.require(code.integer("icmp ult", right, 63))
        if function is operator.rshift:
            return code.integer("ashr", left, right)
        return _checked(code, "mul", left, code.integer("shl", 1, right))
    code.require(code.integer("icmp ne", right, 0))
    code.require(code.integer("icmp ne", left, -(2**63)))
    remainder = code.integer("srem", left, right)  # C rounds a quotient towards 0, and Python down
    signs_differ = code.integer("icmp slt", code.integer("xor", remainder, right), 0)
    is_rounded_up = code.compute(f"and i1 {signs_differ}, {code.integer('icmp ne', remainder, 0)}")
    if function is operator.mod:
        return code.integer("add", remainder, code.select(is_rounded_up, right, 0))
    return code.integer("sub", code.integer("sdiv", left, right), code.select(is_rounded_up, 1, 0))


def _on_floats(code: Code, function: Operator, left: str, right: str = "") -> str:
    if function in (operator.pos, float):
        return left
    if function is operator.neg:
        return code.compute(f"fneg double {left}")
    if function is abs:
        return code.call("double", "llvm.fabs.f64", "double", left)
    if function in _RING:
        return code.real(f"f{_RING[function]}", left, right)
    if function in ROUNDINGS:
        return code.call("double", f"llvm.{ROUNDINGS[function]}.f64", "double", left)
    if function is operator.truediv:  # a division by zero is not finite, and so it traps
        return code.real("fdiv", left, right)
    code.require(is_below(code, left))
    if function in LIBRARY:
        return code.call("double", function.__name__, "double", left)
    code.require(is_below(code, right))
    if function in (operator.pow, math.pow):
        return code.call("double", "pow", "double", left, right)
    return _float_division(code, function, left, right)


def _float_division(code: Code, function: Operator, left: str, right: str) -> str:
    """// or %. The quotient is the integer nearest to (left − remainder) / right."""
    remainder = code.call("double", "fmod", "double", left, right)
    signs = [code.real("fcmp olt", each, "0.0") for each in (remainder, right)]
    signs_differ = code.compute(f"xor i1 {signs[0]}, {signs[1]}")
    is_rounded_up = code.compute(f"and i1 {signs_differ}, {code.real('fcmp une', remainder, '0.0')}")
    if function is operator.mod:
        shift = code.compute(f"select i1 {is_rounded_up}, double {right}, double 0.0")
        return code.real("fadd", remainder, shift)
    quotient = code.real("fdiv", code.real("fsub", left, remainder), right)
    code.require(is_below(code, quotient, 2**48))  # so that its rounding error is far below 1/2
    nearest = code.call("double", "llvm.rint.f64", "double", quotient)
    return code.real("fsub", nearest, code.compute(f"uitofp i1 {is_rounded_up} to double"))
