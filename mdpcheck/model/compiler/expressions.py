"""The translation of expressions, and of assignments to targets."""

import ast
import itertools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from types import FunctionType
from typing import Any

from mdpcheck.model.compiler import arithmetic, attributes, comparisons, flow, kinds, sequences, syntax, values
from mdpcheck.model.compiler.code import Code, Flag
from mdpcheck.model.compiler.comparisons import truth
from mdpcheck.model.compiler.kinds import NotCompilable
from mdpcheck.model.compiler.values import FALSE, NONE, TRUE, Consumer, Known, Record, Stream, Value, constant

OPERATORS: dict[type, arithmetic.Operator] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


def refusal(node: ast.AST) -> NotCompilable:
    return NotCompilable(f"it uses `{ast.unparse(node).splitlines()[0][:40]}`")


def _with_lists(iterable: Value) -> Value:
    """A generator of iterators, with a list for each one whose items are known. Only a list can be kept."""
    if not isinstance(iterable, Stream):
        return iterable

    def as_list(item: Value) -> Value:
        return Known(list(item.items)) if isinstance(item, Stream) and item.items is not None else item

    return Stream(lambda consume: iterable.run(lambda item: consume(as_list(item))))


@dataclass(eq=False)
class Scope(ABC):
    """The variables of one call, or of one comprehension, and the expressions that read them."""

    code: Code
    function: FunctionType
    """The outermost function, whose globals and closure are read."""
    names: frozenset[str]
    outer: "Scope | None"

    @abstractmethod
    def site(self, node: ast.AST) -> attributes.Site:
        """The means to write the calls that a node makes."""

    @abstractmethod
    def define(self, definition: syntax.Definition) -> Value:
        """An inner function."""

    @abstractmethod
    def inherited(self, node: ast.Attribute) -> Value:
        """An attribute of super()."""

    def forget(self) -> None:
        for name in self.names:
            self.code.variables.pop((self, name), None)

    def read(self, name: str) -> Value:
        if name in self.names:
            if (self, name) not in self.code.variables:
                raise NotCompilable(f"{name} has no value yet, or values of different forms")
            return values.present(self.code, self.code.variables[self, name], kinds.UNBOUND)
        if self.outer is not None:
            return self.outer.read(name)
        function: Any = self.function
        if name in function.__code__.co_freevars:
            return constant(function.__closure__[function.__code__.co_freevars.index(name)].cell_contents)
        for space in (function.__globals__, function.__builtins__):
            if name in space:
                return constant(space[name])
        return self.code.trap()

    def bind(self, name: str, value: Value) -> None:
        values.require_reusable(value)
        self.code.variables[self, name] = value

    def assign(self, target: ast.expr, value: Value) -> None:
        match target:
            case ast.Name(name):
                self.bind(name, value)
            case ast.Subscript(owner, index):
                sequences.set_item(self.code, self.value(owner), self.value(index), value)
            case ast.Tuple(targets) | ast.List(targets):
                stars = [place for place, each in enumerate(targets) if isinstance(each, ast.Starred)]
                items = sequences.parts(self.code, value, None if stars else len(targets))
                if stars and len(items) >= len(targets) - 1:
                    rest = slice(stars[0], stars[0] + len(items) - len(targets) + 1)
                    items[rest] = [sequences.new_list(self.code, target, len(items[rest]), items[rest])]
                if len(items) != len(targets):
                    self.code.trap()
                for each, item in zip(targets, items, strict=True):
                    self.assign(each.value if isinstance(each, ast.Starred) else each, item)
            case _:
                raise NotCompilable(f"it assigns to {ast.unparse(target)}")

    def test(self, node: ast.expr) -> Flag:
        """The truth of a condition. The operands of its `and` and `or` need not be of one kind."""
        if not isinstance(node, ast.BoolOp):
            return truth(self.code, self.value(node))
        is_and = isinstance(node.op, ast.And)
        with flow.Junction(self.code) as end:
            for operand in node.values:
                if is_and:
                    end.leave_unless(self.test(operand), FALSE)
                else:
                    end.leave_if(self.test(operand), TRUE)
            end.jump(TRUE if is_and else FALSE)
        return truth(self.code, end.result)

    def value(self, node: ast.expr) -> Value:
        code = self.code
        code.visit(self.function.__code__.co_filename, node.lineno)
        match node:
            case ast.Name(name):
                return self.read(name)
            case ast.Constant(value):
                return NONE if value is None else Known(value, is_literal=True)
            case ast.Attribute(ast.Call(ast.Name("super"), [], [])):
                return self.inherited(node)
            case ast.Attribute(owner, name):
                return attributes.attribute(self.site(node), self.value(owner), name)
            case ast.BinOp(left, op, right) if type(op) in OPERATORS:
                return sequences.operate(code, OPERATORS[type(op)], self.value(left), self.value(right), node)
            case ast.Call(callee, arguments, keywords):
                function = self.value(callee)
                is_product = isinstance(function, Known) and function.value is itertools.product
                return self.site(node).call(function, *self._items(arguments, is_product), **self._keywords(keywords))
            case ast.Subscript(owner, ast.Slice(start, stop, step)):
                sequence = self.value(owner)
                ends = [self.value(end) if end else NONE for end in (start, stop, step)]
                return sequences.sliced(code, sequence, *ends)
            case ast.Subscript(owner, index):
                return self.item(self.value(owner), self.value(index))
            case ast.Tuple(items):
                return Record(tuple, self._items(items))
            case ast.List(items):
                return self._list(node, items)
            case ast.UnaryOp(ast.Not(), operand):
                return values.from_flag(code, code.negate(self.test(operand)))
            case ast.UnaryOp(sign, operand) if type(sign) in OPERATORS:
                return arithmetic.apply(code, OPERATORS[type(sign)], self.value(operand))
            case ast.BoolOp(connective, operands):
                return self._first_decisive(operands, isinstance(connective, ast.Or))
            case ast.Compare(left, signs, others):
                return self._chain(self.value(left), signs, others)
            case ast.IfExp(condition, if_true, if_false):
                flag = self.test(condition)
                return flow.branch(code, flag, lambda: self.value(if_true), lambda: self.value(if_false))
            case ast.GeneratorExp():
                return self._stream(node, self.value(node.generators[0].iter))
            case ast.ListComp():
                first = self.value(node.generators[0].iter)
                is_plain = len(node.generators) == 1 and not node.generators[0].ifs
                likely = sequences.likely_length(first) if is_plain else None
                return sequences.list_of(code, node, self._stream(node, first), likely_length=likely)
            case ast.Lambda():
                return self.define(node)
        raise refusal(node)

    def item(self, owner: Value, index: Value) -> Value:
        if isinstance(owner, Known) and type(owner.value) is dict:
            return comparisons.look_up(self.code, owner.value, index, self.code.trap)
        return sequences.item(self.code, owner, index)

    def _items(self, nodes: list[ast.expr], are_read_at_once: bool = False) -> list[Value]:
        items = []
        for node in nodes:
            if isinstance(node, ast.Starred):
                starred = self.value(node.value)
                items += sequences.parts(self.code, _with_lists(starred) if are_read_at_once else starred)
            else:
                items.append(self.value(node))
        return items

    def _keywords(self, keywords: list[ast.keyword]) -> dict[str, Value]:
        found = {}
        for keyword in keywords:
            if keyword.arg is None:
                raise refusal(keyword)
            found[keyword.arg] = self.value(keyword.value)
        return found

    def _list(self, node: ast.expr, nodes: list[ast.expr]) -> Value:
        code = self.code
        if not any(isinstance(each, ast.Starred) for each in nodes):
            return sequences.new_list(code, node, len(nodes), self._items(nodes))
        made = sequences.new_list(code, node)
        for each in nodes:
            items = self.value(each.value) if isinstance(each, ast.Starred) else Record(tuple, [self.value(each)])
            sequences.extend(code, made, items)
        return made

    def _first_decisive(self, operands: list[ast.expr], decisive: bool) -> Value:
        """The value of `or`, which a true operand decides, or of `and`."""
        first = self.value(operands[0])
        if len(operands) == 1:
            return first
        paths = [lambda: first, lambda: self._first_decisive(operands[1:], decisive)]
        return flow.branch(self.code, truth(self.code, first), *(paths if decisive else reversed(paths)))

    def _chain(self, left: Value, signs: list[ast.cmpop], others: list[ast.expr]) -> Value:
        """A comparison, such as a < b <= c."""
        code = self.code
        sign = signs[0]
        is_listed = isinstance(sign, ast.In | ast.NotIn) and len(signs) == 1
        if is_listed and isinstance(others[0], ast.List | ast.Set):
            right: Value = Record(tuple, self._items(others[0].elts))
            comparisons.require_key(Record(tuple, [left, right]))
        else:
            right = self.value(others[0])
        if isinstance(sign, ast.In | ast.NotIn):
            result = comparisons.contains(code, right, left)
        elif isinstance(sign, ast.Is | ast.IsNot):
            result = comparisons.identical(code, left, right)
        else:
            result = comparisons.compare(code, OPERATORS[type(sign)], left, right)
        if isinstance(sign, ast.NotIn | ast.IsNot):
            result = comparisons.negation(code, result)
        if len(signs) == 1:
            return result
        return flow.branch(code, truth(code, result), lambda: self._chain(right, signs[1:], others[1:]), lambda: result)

    def _stream(self, node: ast.GeneratorExp | ast.ListComp, first: Value) -> Stream:
        """A comprehension, given the value of its first iterable."""
        names = frozenset[str]().union(*(syntax.names_assigned(clause.target) for clause in node.generators))

        def run(consume: Consumer) -> None:
            scope = type(self)(self.code, self.function, names, self)
            scope._clauses(node.generators, first, lambda: consume(scope.value(node.elt)))
            scope.forget()

        return Stream(run)

    def _clauses(self, clauses: list[ast.comprehension], iterable: Value, innermost: Callable[[], object]) -> None:
        clause, *inner = clauses

        def accept() -> None:
            if inner:
                self._clauses(inner, self.value(inner[0].iter), innermost)
            else:
                innermost()

        def consume(item: Value) -> None:
            self.assign(clause.target, item)
            flow.branch(self.code, self.test(ast.BoolOp(ast.And(), clause.ifs)), accept)

        sequences.for_each(self.code, iterable, consume)
