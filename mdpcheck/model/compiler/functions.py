"""The functions of Python and its library that are allowed, beside those on numbers in `arithmetic`."""

import dataclasses
import itertools
import math
import operator
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from mdpcheck.model.compiler import arithmetic, attributes, comparisons, flow, kinds, sequences, values
from mdpcheck.model.compiler.attributes import Site
from mdpcheck.model.compiler.comparisons import truth
from mdpcheck.model.compiler.kinds import NotCompilable
from mdpcheck.model.compiler.values import FALSE, NONE, Consumer, Held, Known, Record, Stream, Value

_ZERO = Known(0, is_literal=True)
_ONE = Known(1, is_literal=True)
_SUM_IS_COMPENSATED = sys.version_info >= (3, 12)


def _on_numbers(function: arithmetic.Operator, site: Site, /, *operands: Value) -> Value:
    return arithmetic.apply(site.code, function, *operands)


def _divmod(site: Site, left: Value, right: Value, /) -> Value:
    return Record(tuple, [arithmetic.apply(site.code, each, left, right) for each in (operator.floordiv, operator.mod)])


def _sum(site: Site, iterable: Value, /, start: Value = _ZERO) -> Value:
    def add(total: Value, term: Value) -> Value:
        total = arithmetic.apply(site.code, operator.add, total, term)
        if _SUM_IS_COMPENSATED and float in values.number_kind(total).types:
            raise NotCompilable("it applies sum to floats, which this Python adds with compensation")
        return total

    return sequences.fold(site.code, iterable, start, add)


def _prod(site: Site, iterable: Value, /, *, start: Value = _ONE) -> Value:
    return sequences.fold(site.code, iterable, start, partial(arithmetic.apply, site.code, operator.mul))


def _extreme(
    beats: arithmetic.Operator, site: Site, /, *arguments: Value, key: Value = NONE, default: Value | None = None
) -> Value:
    """min or max: the first item that no later one beats."""
    code = site.code
    if not arguments or (len(arguments) > 1 and default is not None):
        code.trap()

    def better(leader: Value, item: Value) -> Value:
        score = item if key is NONE else site.call(key, item)
        entrant = Record(tuple, [score, item])

        def contest() -> Value:
            held = values.present(code, leader)
            wins = truth(code, arithmetic.apply(code, beats, score, sequences.item(code, held, _ZERO)))
            return values.select(code, wins, entrant, held)

        return flow.branch(code, comparisons.is_none(code, leader), lambda: entrant, contest)

    best = sequences.fold(code, arguments[0] if len(arguments) == 1 else Record(tuple, arguments), NONE, better)
    is_empty = comparisons.is_none(code, best)
    return flow.branch(code, is_empty, lambda: default or code.trap(), lambda: sequences.item(code, best, _ONE))


def _any(site: Site, iterable: Value, /) -> Value:
    return sequences.any_of(site.code, iterable, partial(truth, site.code))


def _all(site: Site, iterable: Value, /) -> Value:
    code = site.code
    return comparisons.negation(code, sequences.any_of(code, iterable, lambda item: code.negate(truth(code, item))))


def _next(site: Site, generator: Value, default: Value | None = None, /) -> Value:
    if not isinstance(generator, Stream) or not generator.is_iterator:
        raise NotCompilable("it applies next to something other than a generator")
    with flow.Junction(site.code) as end:
        generator.run(end.jump)
        end.jump(default or site.code.trap())
    return end.result


def _enumerate(site: Site, iterable: Value, start: Value = _ZERO) -> Value:
    values.as_integer(site.code, start, frozenset({int}))

    def run(consume: Consumer) -> None:
        def numbered(number: Value, item: Value) -> Value:
            consume(Record(tuple, [number, item]))
            return arithmetic.apply(site.code, operator.add, number, _ONE)

        sequences.fold(site.code, iterable, start, numbered)

    whole: Any = iterable.value if isinstance(iterable, Known) else getattr(iterable, "constant", None)
    if type(whole) in (list, tuple) and isinstance(start, Known):
        return Stream(run, items=tuple(enumerate(whole, start.value)))
    return Stream(run)


def _zip(site: Site, first: Value, /, *others: Value, strict: Value = FALSE) -> Value:
    code = site.code
    columns = [values.present(code, each) for each in (first, *others)]

    def require_one_length() -> None:
        for other in others:
            same = comparisons.equal(code, sequences.length(code, first), sequences.length(code, other))
            code.require(truth(code, same))

    def run(consume: Consumer) -> None:
        sequences.in_step(code, columns, lambda items: consume(Record(tuple, items)))
        flow.branch(code, truth(code, strict), require_one_length)

    return Stream(run)


def _reversed(site: Site, sequence: Value, /) -> Value:
    code = site.code
    if sequences.is_tuple(sequence):
        backwards = Record(tuple, sequences.parts(code, sequence)[::-1])
        return Stream(partial(sequences.for_each, code, backwards))
    last = arithmetic.apply(code, operator.sub, sequences.length(code, sequence), _ONE)
    places = sequences.new_range(code, last, Known(-1, is_literal=True), Known(-1, is_literal=True))
    return Stream(
        lambda consume: sequences.for_each(code, places, lambda at: consume(sequences.item(code, sequence, at)))
    )


def _product(site: Site, /, *iterables: Value, repeat: Value = _ONE) -> Value:
    """itertools.product, which reads its arguments when it is called."""
    code = site.code
    if not isinstance(repeat, Known) or type(repeat.value) is not int or not 0 <= repeat.value <= kinds.LONGEST_RECORD:
        raise NotCompilable("product is repeated a number of times that varies")
    pools = [
        sequences.list_of(code, (site.node, place), each) if isinstance(each, Stream | Held) else each
        for place, each in enumerate(iterables)
    ]
    for pool in pools:
        sequences.length(code, pool)
    pools *= repeat.value

    def run(chosen: list[Value], consume: Consumer) -> None:
        if len(chosen) == len(pools):
            consume(Record(tuple, chosen))
        else:
            sequences.for_each(code, pools[len(chosen)], lambda item: run([*chosen, item], consume))

    return Stream(partial(run, []))


def _list(site: Site, iterable: Value = Record(tuple, ()), /) -> Value:  # noqa: B008
    return sequences.list_of(site.code, site.node, iterable, likely_length=sequences.likely_length(iterable))


def _getattr(site: Site, owner: Value, name: Value, /) -> Value:
    if not isinstance(name, Known) or type(name.value) is not str:
        raise NotCompilable("getattr is given a name that varies")
    return attributes.attribute(site, owner, name.value)


def _replace(site: Site, record: Value, /, **changes: Value) -> Value:
    if sequences.is_tuple(record):
        site.code.trap()
    return attributes.replaced(record, **changes)


def _on_integers(definition: Callable[..., int], site: Site, /, *operands: Value) -> Value:
    """A function that is compiled from its definition below."""
    integers = [Held(kinds.INT, [values.as_integer(site.code, each)]) for each in operands]
    return site.call(Known(definition), *integers)


def _comb(n: int, k: int) -> int:
    if n < 0 or k < 0:
        raise ValueError
    ways = int(k <= n)
    for taken in range(min(k, n - k)):
        ways = ways * (n - taken) // (taken + 1)
    return ways


def _factorial(n: int) -> int:
    if n < 0:
        raise ValueError
    return math.prod(range(1, n + 1))


ALLOWED: dict[Any, Callable[..., Value]] = {
    **{each: partial(_on_numbers, each) for each in (*arithmetic.UNARY, *arithmetic.BINARY)},
    pow: partial(_on_numbers, operator.pow),
    divmod: _divmod,
    sum: _sum,
    math.prod: _prod,
    math.comb: partial(_on_integers, _comb),
    math.factorial: partial(_on_integers, _factorial),
    min: partial(_extreme, operator.lt),
    max: partial(_extreme, operator.gt),
    any: _any,
    all: _all,
    next: _next,
    bool: lambda site, value, /: comparisons.as_bool(site.code, value),
    len: lambda site, sequence, /: sequences.length(site.code, sequence),
    range: lambda site, *ends: sequences.new_range(site.code, *ends),
    tuple: lambda site, iterable, /: Record(tuple, sequences.parts(site.code, iterable)),
    list: _list,
    enumerate: _enumerate,
    zip: _zip,
    reversed: _reversed,
    itertools.product: _product,
    getattr: _getattr,
    dataclasses.replace: _replace,
}
"""For each function, what writes a call of it, given the site and the call's own arguments."""
