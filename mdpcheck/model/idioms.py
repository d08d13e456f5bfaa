"""Everyday Python that Numba lacks: a generator inside sum, min, max, any or all; yield from; an empty tuple's sum."""

import ast
import inspect
from types import CodeType
from typing import Any

from numba import extending, types

from mdpcheck.model.faults import codes_in

_REDUCTIONS = ("sum", "min", "max", "any", "all")


class _Plainer(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        is_reduction = isinstance(node.func, ast.Name) and node.func.id in _REDUCTIONS
        if is_reduction and node.args and isinstance(values := node.args[0], ast.GeneratorExp):
            node.args[0] = ast.copy_location(ast.ListComp(values.elt, values.generators), values)
        return node

    def visit_Expr(self, node: ast.Expr) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.value, ast.YieldFrom):
            return node
        values, name = node.value.value, f"yielded_{node.lineno}_"
        if isinstance(values, ast.GeneratorExp):
            values = ast.ListComp(values.elt, values.generators)
        body: list[ast.stmt] = [ast.Expr(ast.Yield(ast.Name(name, ast.Load())))]
        return ast.copy_location(ast.For(ast.Name(name, ast.Store()), values, body, []), node)


def plain_code(function: Any) -> CodeType:
    """The function's code with those idioms spelt out, if its source is at hand and is still what it was made from."""
    code = function.__code__

    def compiled(tree: ast.Module) -> list[CodeType]:
        every = codes_in(compile(ast.fix_missing_locations(tree), code.co_filename, "exec", dont_inherit=True))
        return [each for each in every if (each.co_name, each.co_firstlineno) == (code.co_name, code.co_firstlineno)]

    if not any(each.co_flags & inspect.CO_GENERATOR for each in codes_in(code)):
        return code
    try:
        tree = ast.parse("".join(inspect.findsource(function)[0]))
        if compiled(tree) != [code]:
            return code
        (plain,) = compiled(_Plainer().visit(tree))
    except (OSError, SyntaxError, ValueError):
        return code
    return plain if plain.co_freevars == code.co_freevars else code


# Numba asks that a function and its implementation have the very same signature, annotations included.
@extending.overload(sum)
def _sum_of_nothing(iterable: Any, start: Any = 0) -> Any:
    """A pipeline is an empty tuple when the lead time is 1."""

    def implementation(iterable: Any, start: Any = 0) -> Any:
        return start

    return implementation if isinstance(iterable, types.BaseTuple) and not len(iterable) else None


@extending.overload(any)
def _any(values: Any) -> Any:
    def implementation(values: Any) -> Any:
        return len([1 for value in values if value]) > 0

    return implementation if isinstance(values, types.List | types.UniTuple) else None


@extending.overload(all)
def _all(values: Any) -> Any:
    def implementation(values: Any) -> Any:
        return len([1 for value in values if not value]) == 0

    return implementation if isinstance(values, types.List | types.UniTuple) else None
