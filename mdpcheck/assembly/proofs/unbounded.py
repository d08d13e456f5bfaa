"""Proving a table optimal for the system with no bounds, by the lemma at the top of `unbounded_checker`.

Floating point only proposes the table. The conditions are decided by the checker's own integer arithmetic, with
more bits where two targets are close, and with all of them where the laws are rational.
"""

import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from mdpcheck.assembly.mdps.table_costs import SHOWN_ROWS, best_fixed
from mdpcheck.assembly.system.candidates import Candidate, Policy, as_candidate
from mdpcheck.assembly.system.instance import Instance
from mdpcheck.assembly.system.myopic import Myopic
from mdpcheck.assembly.system.tables import Table
from mdpcheck.certificates.checkers import unbounded_checker as checker
from mdpcheck.certificates.storage import Certificate, packed
from mdpcheck.display import Shown, sentence
from mdpcheck.errors import InputError, TooLargeError, expect
from mdpcheck.files import PathLike, atomic
from mdpcheck.numbers import plain
from mdpcheck.progress import Countdown, Progress, silent

_MOST_BITS = 2**14
_TOO_LARGE = "The instance is too large for this proof. Count the modules in larger batches."


@dataclass(frozen=True, repr=False)
class UnboundedProof(Shown):
    """Whether a table is proved optimal for every queue length. Not proved does not mean not optimal."""

    proved: bool
    reason: str
    """Why the argument holds, or the move or the cost that breaks it."""
    table: Table | None = None
    """None for a policy that is no table, and where the instance is too large to find it."""
    fractiles: tuple[float, float] | None = None
    """The values of (b + h1)/(b + h1 + h2) for which the same proof stands."""
    all_costs: bool = False
    """Whether it is also proved that, for any other costs, their myopic table is optimal."""
    statement: tuple[str, ...] = ()
    """What `check` prints for the certificate."""

    def _headline(self) -> str:
        return f"PROVED. {self.statement[-1]}" if self.proved else f"NOT PROVED. {self.reason}"

    def _remarks(self) -> tuple[str, ...]:
        return self.statement[:-1]

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {
            "criterion": "average",
            "table": self.table.to_list(SHOWN_ROWS) if self.table else None,
            "fractiles": list(self.fractiles) if self.fractiles else None,
            "statement": list(self.statement),
        }


def system_keys(instance: Instance) -> dict[str, Any]:
    """The instance as a certificate holds it."""
    return {key: value for key, value in instance.to_dict().items() if key not in ("name", "bounds")}


def is_policy(argument: object) -> bool:
    """Whether what stands in the place of a certificate's path is plainly a policy."""
    if not isinstance(argument, str | os.PathLike):
        return argument is not None
    return bool(re.fullmatch(r"myopic|fixed(:.*)?|.*\.(?i:csv)", os.fspath(argument)))


def _exact_bits(instance: Instance) -> int:
    """With so many bits, no rational probability is ever rounded."""
    if instance.time != "discrete":
        return 0
    demands, capacities, rows = zip(*instance.regimes, strict=True)
    groups = [[p for law in laws for _, p in law.table] for laws in (demands, capacities)]
    groups.append([p for row in rows for p in row])
    per_period = sum((math.lcm(*(p.denominator for p in group)) - 1).bit_length() for group in groups)
    return per_period * (int(instance.lead_time) + 1) + 1


def _working_bits(instance: Instance) -> int:
    """Enough to leave some 16 digits after a fractile that is near 0 or 1."""
    return 60 + math.ceil(max(instance.shortage / instance.h2, instance.h2 / instance.shortage)).bit_length()


def _attempts(instance: Instance, seconds: float) -> Iterator[tuple[int, bool, float]]:
    """The bits, whether for all costs, and the work allowed: the strongest statement first."""
    exact = _exact_bits(instance)
    working = _working_bits(instance)
    laws = [law for *pair, _ in instance.regimes for law in pair] if instance.time == "discrete" else []
    if laws and not any(law.poisson for law in laws) and exact <= _MOST_BITS:
        yield exact, True, seconds / 4
    yield working, False, seconds
    yield min(max(4 * working, exact + working), _MOST_BITS), False, seconds


def _inward(low: Fraction, fractile: Fraction, high: Fraction) -> list[int | float | str]:
    """A range with short ends, no wider than it was, that still holds the fractile."""
    grain = 10**14
    ends = min(Fraction(math.ceil(low * grain), grain), fractile), max(Fraction(high * grain // 1, grain), fractile)
    return [plain(end) for end in ends]


def _certificate(instance: Instance, table: Table, seconds: float, progress: Progress) -> Certificate:
    """The certificate. Raises checker.Invalid if the lemma does not apply, and Refused if the work is too much."""
    keys = system_keys(instance)
    rows = table.to_list()
    failure: Exception = checker.Refused()
    for bits, all_costs, allowed in _attempts(instance, seconds):
        try:
            argument = checker.Argument(checker.Line(keys, bits, allowed), rows, all_costs)
            argument.orders_are_allowed()
            low, high = argument.fractiles(Countdown(progress, "proving the table optimal", 1).reached)
        except (checker.Undecided, checker.Refused) as problem:
            failure = problem
            if isinstance(problem, checker.Refused) and not all_costs:  # more bits would only be more work
                break
            continue
        return {
            "format": checker.FORMAT,
            "version": checker.VERSION,
            "instance": keys,
            "table": rows,
            "bits": bits,
            "fractiles": _inward(low, argument.line.fractile, high),
            "all_costs": all_costs and _holds_for_all_costs(argument),
        }
    raise failure


def _holds_for_all_costs(argument: checker.Argument) -> bool:
    try:
        argument.holds_for_all_costs()
    except (checker.Invalid, checker.Refused):
        return False
    return True


def _exactly_myopic(instance: Instance, near: Table, seconds: float) -> Table:
    """The myopic table in integers, for costs so near a tie that floating point took the wrong side."""
    bits = min(_exact_bits(instance) + 4 * _working_bits(instance), _MOST_BITS)
    line = checker.Line(system_keys(instance), bits, seconds)
    most = max(near.target(q, phase) for q in range(len(near)) for phase in range(near.phases)) + 1
    bounds, scale = line.distribution(most, lambda share: None)

    def target(z: checker.State) -> int:
        return next((y for y in range(most) if bounds(z, y)[1] >= line.fractile * scale), most)

    queues = range(most + instance.servers + 1)
    return Table([[target((q, phase)) for phase in range(instance.phases)] for q in queues])._trimmed()


def _proof_of(
    instance: Instance, table: Table, path: PathLike | None, seconds: float, progress: Progress
) -> UnboundedProof:
    """Prove the table optimal, and write the certificate if there is a path. Raises as `_certificate` does."""
    certificate = _certificate(instance, table, seconds, progress)
    if path is not None:
        with atomic(path) as stream:
            stream.write(packed(certificate))
    low, high = (float(Fraction(end)) for end in certificate["fractiles"])
    reason = (
        "Every target gives the least expected cost one lead time later, and no move of the line calls for an order "
        "that cannot be placed."
    )
    return UnboundedProof(
        True, reason, table, (low, high), certificate["all_costs"], tuple(checker.statement(certificate))
    )


def _table_of(instance: Instance, candidate: Candidate) -> Table:
    if isinstance(candidate.rule, Table):
        if candidate.rule.phases not in (1, instance.phases):
            raise InputError(
                f"the table has {candidate.rule.phases} phases, and the instance {instance.phases}. Make them agree."
            )
        return candidate.rule._trimmed()
    myopic = Myopic(instance)
    if candidate.name == "myopic":
        return myopic.table
    return Table([best_fixed(myopic)[0]])


def _surely_too_large(instance: Instance, seconds: float) -> bool:
    """Before any table is found: a target is about a lead time's demand, and the work grows with its square."""
    demand = float(instance.lead_time) * instance.rates[0]
    steps = float(instance.lead_time) if instance.time == "discrete" else 2 * demand
    return steps * demand**2 * 2e-7 > seconds


def _why_too_large(instance: Instance, given: Table | None) -> str:
    """The reason to give. The work grows with the highest target, so a far too high one is named as the cause."""
    if given is None:
        return _TOO_LARGE
    try:
        highest = int(Myopic(instance).targets.max())
    except TooLargeError:
        return _TOO_LARGE
    for queue in range(len(given)):
        target = max(given.target(queue, phase) for phase in range(given.phases))
        if target > 2 * highest + 1:
            return f"At queue {queue} the target {target} is too high: no myopic target is above {highest}."
    return _TOO_LARGE


def prove(
    instance: Instance,
    path: PathLike | Policy | None = None,
    policy: Policy | Candidate = "myopic",
    *,
    progress: Progress | None = None,
    seconds: float = 120,
) -> UnboundedProof:
    """Prove a table optimal with no bound on the queue, the orders or the position, and write the certificate.

    Nothing is written unless the proof succeeds. `seconds` limits the work, as estimated from the instance's size.

    >>> from mdpcheck import load
    >>> prove(load("case1")).fractiles
    (0.7516, 0.91)
    """
    expect(instance, Instance, "mdpcheck.load")
    if is_policy(path):
        if policy != "myopic":
            raise InputError("a policy stands where the certificate's path should. Give the path, then the policy.")
        policy = path  # type: ignore[assignment]
        path = None
    assert path is None or isinstance(path, str | os.PathLike)
    candidate = as_candidate(policy)
    if candidate.rule is not None and not isinstance(candidate.rule, Table):
        return UnboundedProof(False, "The argument is about a base-stock table, and this policy is not one.")
    if _surely_too_large(instance, seconds):
        return UnboundedProof(False, _TOO_LARGE, candidate.rule)
    progress = progress or silent
    table = None
    try:
        table = _table_of(instance, candidate)
        if instance.order_cost:
            cost = float(instance.order_cost)
            raise checker.Invalid(f"each order costs {cost:g} (order_cost), and the argument needs free orders")
        try:
            return _proof_of(instance, table, path, seconds, progress)
        except checker.NotMyopic:
            if candidate.rule is not None or candidate.name != "myopic":
                raise
            return _proof_of(instance, _exactly_myopic(instance, table, seconds), path, seconds, progress)
    except checker.Invalid as problem:
        return UnboundedProof(False, sentence(str(problem)), table)
    except checker.Refused:
        return UnboundedProof(False, _why_too_large(instance, candidate.rule), table)
    except TooLargeError:
        return UnboundedProof(False, _TOO_LARGE, table)
