"""The assembly MDP in the PRISM language, so that Storm builds the state space itself.

The query for its gain, R{"cost"}min=? [LRA], runs in Storm only.

In discrete time every number comes straight from the instance. In continuous time the language has no way
to say e^(−λt), so the law of a slot, or the expected cost one lead time ahead, is written out.
"""

from collections.abc import Iterator
from fractions import Fraction

from mdpcheck.assembly.mdps.grid import Grid
from mdpcheck.assembly.system.instance_files import to_toml
from mdpcheck.assembly.system.laws import Law, folded
from mdpcheck.errors import TooLargeError

Branch = tuple[str, str, str]
"""A probability, the update of the line, and the modules finished."""
_MOST_BRANCHES = 2_000_000


def _number(value: Fraction | float) -> str:
    simple = isinstance(value, Fraction) and max(abs(value.numerator), value.denominator) < 2**31
    return str(value) if simple else repr(float(value))


def _values(law: Law, top: int) -> list[tuple[int, Fraction | float]]:
    return list(law.table) if law.table else [(k, p) for k, p in enumerate(folded(law.pmf(), top).tolist()) if p]


def _period(grid: Grid) -> Iterator[tuple[str, list[Branch]]]:
    """For each phase, a guard and the branches of one period."""
    has_phases = grid.instance.phases > 1
    for phase, (demand, capacity, row) in enumerate(grid.instance.regimes):
        yield (
            f" & phase={phase}" if has_phases else "",
            [
                (
                    "*".join(f"({_number(factor)})" for factor in ((p, r, chance) if has_phases else (p, r))),
                    f"(q'=min(QUEUE,max(q+{d}-{c},0)))" + (f" & (phase'={then})" if has_phases else ""),
                    f"min(q+{d},{c})",
                )
                for d, p in _values(demand, grid.box.queue + grid.kernel.output)
                for c, r in _values(capacity, grid.kernel.output)
                for then, chance in enumerate(row)
                if chance
            ],
        )


def _event(grid: Grid) -> Iterator[tuple[str, list[Branch]]]:
    arrive = ("LAMBDA/RATE", "(q'=min(QUEUE,q+1))", "0")
    serve = ("min(q,SERVERS)*MU/RATE", "(q'=q-1)", "1")
    idle = ("(SERVERS-q)*MU/RATE", "(q'=q)", "0")
    yield " & q=0", [arrive, idle]
    if grid.instance.servers > 1:
        yield " & q>0 & q<SERVERS", [arrive, serve, idle]
    yield " & q>=SERVERS", [arrive, serve]


def _slot(grid: Grid) -> Iterator[tuple[str, list[Branch]]]:
    kernel = grid.kernel
    for queue in range(kernel.size):
        row = slice(kernel.first[queue], kernel.first[queue + 1])
        entries = zip(kernel.chance[row].tolist(), kernel.target[row], kernel.made[row], strict=True)
        yield (f" & q={queue}", [(repr(chance), f"(q'={target})", str(made)) for chance, target, made in entries])


def _declarations(grid: Grid) -> Iterator[str]:
    instance = grid.instance
    box = grid.box
    limit = min(box.order, instance.order_cap or box.order)
    kind = "full MDP" if grid.full else "reduced MDP, one event a step,"
    yield f'// The {kind} of a two-supplier assembly system. Its gain in Storm is R{{"cost"}}min=? [LRA].'
    keys = {key: value for key, value in instance.to_dict().items() if key not in ("name", "bounds")}
    yield from (f"//   {line}".rstrip() for line in to_toml(keys).splitlines())
    yield "mdp\n"
    yield f"const int QUEUE = {box.queue}; // arrivals beyond it are turned away"
    yield f"const int LOW = {box.low}; // the position after ordering stays in [LOW, HIGH]"
    yield f"const int HIGH = {box.high};"
    yield f"const int ORDER = {limit}; // the largest order"
    yield f"const int FORCED = {max(limit, grid.kernel.output)}; // the largest order that LOW can force"
    if not grid.full:
        yield f"const double LAMBDA = {_number(instance.arrival_rate or 0.0)};"
        yield f"const double MU = {_number(instance.service_rate or 0.0)};"
        yield f"const int SERVERS = {instance.servers};"
        yield "const double RATE = LAMBDA + SERVERS*MU;"
    yield f"\nformula position = {' + '.join(['n', *(f'a{i}' for i in range(1, grid.depth + 1))])};"
    yield "formula least = min(max(LOW-position, 0), FORCED);"
    yield "formula most = max(least, min(ORDER, HIGH-position));\n"


def _module(grid: Grid, orders: range) -> Iterator[str]:
    depth = grid.depth
    top = orders[-1]
    line = list({"period": _period, "slot": _slot, "event": _event}[grid.production.unit](grid))
    if len(orders) * sum(len(branches) for _, branches in line) > _MOST_BRANCHES:
        raise TooLargeError("the PRISM model would have millions of branches. Tighten [bounds] queue and order.")
    yield "module assembly\n  q : [0..QUEUE] init 0; // customer orders waiting for the line"
    if grid.instance.phases > 1:
        yield f"  phase : [0..{grid.instance.phases - 1}] init 0;"
    meaning = "m2 in stock less finished m1 waiting" if grid.full else "the position"
    yield f"  n : [{grid.positions[0] - top * depth}..HIGH] init 0; // {meaning}"
    yield from (f"  a{i} : [0..{top}] init 0; // due in {i}" for i in range(1, depth + 1))
    for order in orders:
        due = [*(f"a{i}" for i in range(1, depth + 1)), str(order)]
        shift = "".join(f" & (a{i}'={due[i]})" for i in range(1, depth + 1))
        for guard, branches in line:
            yield f"\n  [order{order}] least<={order} & {order}<=most{guard} ->"
            terms = (f"{chance} : {update} & (n'=n+{due[0]}-{made}){shift}" for chance, update, made in branches)
            yield "      " + "\n    + ".join(terms) + ";"
    yield "endmodule\n"


def _rewards(grid: Grid, orders: range) -> Iterator[str]:
    instance = grid.instance
    yield 'rewards "cost"'
    if grid.full:
        yield f"  n<0 : ({_number(instance.shortage)})*(-n);\n  n>0 : ({_number(instance.h2)})*n;"
    else:
        yield "  // Eq. (4): the expected cost one lead time after ordering"
        costs = grid.layout.post_cost
        after = grid.positions[grid.kernel.output :]
        for order in orders:
            for queue in range(len(costs)):
                levels = "".join(
                    f"n={y - order} ? {cost!r} : " for y, cost in zip(after, costs[queue].tolist(), strict=True)
                )
                yield f"  [order{order}] q={queue} : {levels}0;"
    if instance.order_cost:
        price = instance.order_cost if instance.time == "discrete" else grid.order_cost
        yield from (f"  [order{order}] true : {_number(price)};" for order in orders[1:])
    yield "endrewards\n"


def to_prism(grid: Grid) -> str:
    orders = range(int(grid.most.max()) + 1)
    return "\n".join([*_declarations(grid), *_module(grid, orders), *_rewards(grid, orders)])
