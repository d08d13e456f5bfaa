"""The translation of statements and of calls. Every call is written out in place, a generator's too."""

import ast
import inspect
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import _lru_cache_wrapper, partial
from types import BuiltinFunctionType, FunctionType, MethodType

from mdpcheck.model.compiler import attributes, flow, functions, kinds, sequences, syntax
from mdpcheck.model.compiler.code import Code
from mdpcheck.model.compiler.expressions import OPERATORS, Scope, refusal
from mdpcheck.model.compiler.kinds import NotCompilable
from mdpcheck.model.compiler.values import NONE, Consumer, Known, Record, Routine, Stream, Value, constant

_DEEPEST = 20
_Jumps = dict[type, flow.Junction]
"""Where `return`, `break` and `continue` go."""


def site_at(code: Code, node: Hashable) -> attributes.Site:
    return attributes.Site(code, node, partial(call, code, node))


def call(code: Code, node: Hashable, callee: Value, /, *arguments: Value, **keywords: Value) -> Value:
    """Write a call of a user's function, of a class of records, or of one of the allowed functions."""
    if isinstance(callee, Routine):
        return callee.call(*arguments, **keywords)
    if not isinstance(callee, Known):
        raise NotCompilable("it calls a function that varies")
    function = callee.value
    if type(function) is MethodType:
        return call(code, node, Known(function.__func__), constant(function.__self__), *arguments, **keywords)
    if type(function) in (type, FunctionType, BuiltinFunctionType) and function in functions.ALLOWED:
        return functions.ALLOWED[function](site_at(code, node), *arguments, **keywords)
    if type(function) is _lru_cache_wrapper:
        return _remembered(function, arguments, keywords)
    if type(function) is FunctionType:
        definition = syntax.definition_of(function)
        defaults = _defaults(definition, [*map(constant, function.__defaults__ or ())])
        defaults |= {name: constant(value) for name, value in (function.__kwdefaults__ or {}).items()}
        return _enter(code, function, definition, None, _bound(definition.args, defaults, arguments, keywords))
    if (names := kinds.fields_of(function)) is not None:
        bound = inspect.signature(function).bind(*arguments, **keywords)
        given = dict(bound.arguments)
        bound.apply_defaults()
        return Record(function, [given.get(name) or constant(bound.arguments[name]) for name in names])
    raise NotCompilable(f"it calls {getattr(function, '__name__', type(function).__name__)}")


def _remembered(function: Callable[..., object], arguments: Sequence[Value], keywords: dict[str, Value]) -> Value:
    """A call of a function under `functools.cache`. With the same arguments in every state, it is a constant."""

    def known(argument: Value) -> object:
        if isinstance(argument, Known):
            return argument.value
        if isinstance(argument, Record) and argument.constant is not None:
            return argument.constant
        raise NotCompilable("it calls a cached function with an argument that varies")

    return constant(function(*map(known, arguments), **{name: known(each) for name, each in keywords.items()}))


def _positional(parameters: ast.arguments) -> list[str]:
    return [each.arg for each in (*parameters.posonlyargs, *parameters.args)]


def _defaults(definition: syntax.Definition, last_ones: Sequence[Value]) -> dict[str, Value]:
    return dict(zip(reversed(_positional(definition.args)), reversed(last_ones), strict=False))


def _bound(
    parameters: ast.arguments, defaults: dict[str, Value], arguments: Sequence[Value], keywords: dict[str, Value]
) -> dict[str, Value]:
    """The value of each parameter, the positional ones first."""
    names = _positional(parameters)
    given = dict(zip(names, arguments, strict=False))
    by_name = {each.arg for each in (*parameters.args, *parameters.kwonlyargs)} - given.keys()
    needed = [*names, *(each.arg for each in parameters.kwonlyargs)]
    known = defaults | given | keywords
    is_too_many = len(arguments) > len(names) and not parameters.vararg
    if parameters.kwarg or is_too_many or not keywords.keys() <= by_name or not known.keys() >= set(needed):
        raise NotCompilable("a function takes **keywords, or a call does not fit it")
    rest = {parameters.vararg.arg: Record(tuple, arguments[len(names) :])} if parameters.vararg else {}
    return {name: known[name] for name in needed} | rest


def _enter(
    code: Code, function: FunctionType, definition: syntax.Definition, outer: Scope | None, given: dict[str, Value]
) -> Value:
    if (refused := syntax.first_refused(definition)) is not None:
        code.visit(function.__code__.co_filename, getattr(refused, "lineno", definition.lineno))
        raise refusal(refused)

    def run(consume: Consumer | None = None) -> Value:
        return Frame(code, function, syntax.local_names(definition), outer, consume).run(definition, given)

    return Stream(run) if syntax.is_generator(definition) else run()


@dataclass(eq=False)
class Frame(Scope):
    """One call of a function."""

    consume: Consumer | None = None
    """In a generator, it writes the code for each `yield`."""
    _first_parameter: str = ""
    _passed_on: frozenset[str] = frozenset()
    _generators: dict[str, Stream] = field(default_factory=dict)
    """Those that wait in a variable for their one use."""

    def run(self, definition: syntax.Definition, given: dict[str, Value]) -> Value:
        """Write the body, and return its result."""
        code = self.code
        if code.depth == _DEEPEST:
            raise NotCompilable("a function calls itself")
        self._first_parameter = next(iter(_positional(definition.args)), "")
        for name, value in given.items():
            self.bind(name, value)
        self._passed_on = syntax.names_passed_on(definition)
        code.depth += 1
        try:
            with flow.Junction(code) as end:
                self._statements(syntax.body_of(definition), {ast.Return: end})
        finally:
            code.depth -= 1
        if not isinstance(end.result, Stream | Routine):  # which may yet read the variables
            self.forget()
        return end.result

    def bind(self, name: str, value: Value) -> None:
        self._generators.pop(name, None)
        if isinstance(value, Stream) and name in self._passed_on:
            self._generators[name] = value
        else:
            super().bind(name, value)

    def read(self, name: str) -> Value:
        return self._generators.pop(name, None) or super().read(name)

    def site(self, node: ast.AST) -> attributes.Site:
        return site_at(self.code, node)

    def define(self, definition: syntax.Definition) -> Value:
        if getattr(definition, "decorator_list", None) or definition.args.kwonlyargs:
            raise refusal(definition)
        defaults = _defaults(definition, Record(tuple, [self.value(each) for each in definition.args.defaults]).parts)

        def enter(*arguments: Value, **keywords: Value) -> Value:
            given = _bound(definition.args, defaults, arguments, keywords)
            return _enter(self.code, self.function, definition, self, given)

        return Routine(enter)

    def inherited(self, node: ast.Attribute) -> Value:
        if self.outer is not None or not self._first_parameter:
            raise refusal(node)
        builtin, cls, instance = map(self.read, ("super", "__class__", self._first_parameter))
        if not (isinstance(builtin, Known) and isinstance(cls, Known) and isinstance(instance, Known)):
            raise refusal(node)
        bases = type(instance.value).__mro__
        members = [vars(base)[node.attr] for base in bases[bases.index(cls.value) + 1 :] if node.attr in vars(base)]
        found = attributes.of_class(self.site(node), instance, bases[0], members[0]) if members else None
        if found is None or builtin.value is not super:
            raise refusal(node)
        return found

    def _statements(self, nodes: list[ast.stmt], jumps: _Jumps) -> None:
        for node in nodes:
            self.code.visit(self.function.__code__.co_filename, node.lineno)
            self._statement(node, jumps)

    def _as_list(self, node: ast.expr) -> Value:
        """A list of the items, whichever form each branch gives them."""
        if isinstance(node, ast.IfExp):
            flag = self.test(node.test)
            return flow.branch(self.code, flag, lambda: self._as_list(node.body), lambda: self._as_list(node.orelse))
        return sequences.list_of(self.code, "returned", self.value(node))

    def _statement(self, node: ast.stmt, jumps: _Jumps) -> None:
        code = self.code
        match node:
            case ast.Assign(targets, expression):
                value = self.value(expression)
                if len(targets) > 1 and isinstance(value, Stream):
                    raise refusal(node)
                for target in targets:
                    self.assign(target, value)
            case ast.AnnAssign(ast.Name() as target, _, annotated):
                if annotated:
                    self.assign(target, self.value(annotated))
            case ast.AugAssign(_, op) if type(op) in OPERATORS:
                self._update(node)
            case ast.Expr(ast.Yield(yielded)) if self.consume:
                self.consume(self.value(yielded) if yielded else NONE)
            case ast.Expr(ast.YieldFrom(iterable)) if self.consume:
                sequences.for_each(code, self.value(iterable), self.consume)
            case ast.Expr(expression):
                self.value(expression)
            case ast.If(test, body, rest):
                flag = self.test(test)
                flow.branch(code, flag, lambda: self._statements(body, jumps), lambda: self._statements(rest, jumps))
            case ast.For() | ast.While():
                self._loop(node, jumps)
            case ast.Break() | ast.Continue():
                jumps[type(node)].jump()
            case ast.Return(ast.expr() as listed) if code.returns_lists and code.depth == 1:
                jumps[ast.Return].jump(self._as_list(listed))
            case ast.Return(returned):
                jumps[ast.Return].jump(self.value(returned) if returned else NONE)
            case ast.Raise():
                code.trap()
            case ast.Assert(test):
                code.require(self.test(test))
            case ast.FunctionDef(name):
                self.bind(name, self.define(node))
            case ast.Pass():
                pass
            case _:
                raise refusal(node)

    def _update(self, node: ast.AugAssign) -> None:
        """x += y or x[i] += y, and the like, where that changes no list in place."""

        def updated(old: Value) -> Value:
            if sequences.is_list(old):
                raise refusal(node)
            return sequences.operate(self.code, OPERATORS[type(node.op)], old, self.value(node.value), node)

        if isinstance(node.target, ast.Name):
            self.bind(node.target.id, updated(self.read(node.target.id)))
        elif isinstance(node.target, ast.Subscript):
            owner = self.value(node.target.value)
            index = self.value(node.target.slice)
            sequences.set_item(self.code, owner, index, updated(self.item(owner, index)))
        else:
            raise refusal(node)

    def _loop(self, node: ast.For | ast.While, jumps: _Jumps) -> None:
        def body() -> None:
            with flow.Junction(self.code) as after_turn:
                self._statements(node.body, jumps | {ast.Break: after_loop, ast.Continue: after_turn})

        def turn_of_for(target: ast.expr, item: Value) -> None:
            self.assign(target, item)
            body()

        def turn_of_while(test: ast.expr, end: flow.Junction) -> None:
            end.leave_unless(self.test(test))
            body()

        with flow.Junction(self.code) as after_loop:
            if isinstance(node, ast.For):
                sequences.for_each(self.code, self.value(node.iter), partial(turn_of_for, node.target))
            else:
                flow.loop(self.code, partial(turn_of_while, node.test))
            self._statements(node.orelse, jumps)
