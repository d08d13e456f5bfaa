"""A Numba compiler that gives Python's answer or none.

Where Python would go past 64 bits, or turn to a fraction as in 2 ** -1, the compiled code raises OverflowError.
An operator that means one thing to Python and another to NumPy is not compiled at all.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import compiler, compiler_machinery, errors, lowering, typed_passes


class _CheckedLowering(lowering.Lower):
    def setup_function(self, fndesc: Any) -> None:
        super().setup_function(fndesc)
        if self.flags.forceinline:  # Numba leaves out a generator's steps, which are where the time goes
            self.function.attributes.add("alwaysinline")

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if expr.op in ("binop", "inplace_binop", "unary", "arrayexpr") and expr._kws.get("fn") is not operator.contains:
            kinds = [self.typeof(operand.name) for operand in expr.list_vars()]
            if any(isinstance(kind, types.Array) and not kind.mutable for kind in kinds):
                raise errors.UnsupportedError("an operator is applied to a whole table of constants", self.loc)
            if expr._kws.get("fn") is operator.invert and isinstance(kinds[0], types.Boolean):
                raise errors.UnsupportedError("~ is applied to a bool", self.loc)
        return super().lower_expr(resty, expr)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        kinds = [self.typeof(side.name) for side in (expr.lhs, expr.rhs)]
        if isinstance(resty, types.Integer) and all(isinstance(kind, types.Integer) for kind in kinds):
            left, right = (
                self.context.cast(self.builder, self.loadvar(side.name), kind, types.int64)
                for side, kind in zip((expr.lhs, expr.rhs), kinds, strict=True)
            )
            if (wraps := self._wraps(op, left, right)) is not None:
                with self.builder.if_then(wraps, likely=False):
                    self.return_exception(OverflowError, loc=self.loc)
        return super().lower_binop(resty, expr, op)

    def _wraps(self, op: Any, left: Any, right: Any) -> Any:
        builder, double = self.builder, ir.DoubleType()
        checked = {operator.add: "sadd", operator.sub: "ssub", operator.mul: "smul"}
        if op in checked:
            return builder.extract_value(getattr(builder, f"{checked[op]}_with_overflow")(left, right), 1)
        if op not in (operator.pow, operator.lshift):
            return None
        power, magnitude = (builder.module.declare_intrinsic(name, [double]) for name in ("llvm.pow", "llvm.fabs"))
        base, exponent = builder.call(magnitude, [builder.sitofp(left, double)]), builder.sitofp(right, double)
        if op is operator.pow:
            size = builder.call(power, [base, exponent])
        else:
            size = builder.fmul(base, builder.call(power, [double(2), exponent]))
        return builder.or_(
            builder.fcmp_unordered(">=", size, double(2**62)), builder.icmp_signed("<", right, right.type(0))
        )


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _CheckedPass(typed_passes.NativeLowering):
    _name = "mdpcheck_checked_lowering"
    lowering_class = _CheckedLowering


class CheckedCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        swap = {typed_passes.NativeLowering: _CheckedPass}
        pipeline.passes = [(swap.get(step, step), title) for step, title in pipeline.passes]
        pipeline.finalize()
        return [pipeline]
