"""Writing and checking certificates. The format is in docs/certificates.md, and the proof in `checker`."""

import gzip
import json
import math
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from mdpcheck.assembly.proofs import checker
from mdpcheck.certificate.result import Proof
from mdpcheck.errors import InputError, TooLargeError
from mdpcheck.files import PathLike, atomic

if TYPE_CHECKING:
    from mdpcheck.assembly.system.candidates import Policy
    from mdpcheck.assembly.system.instance import Instance
    from mdpcheck.assembly.verdicts.evidence import Evidence
    from mdpcheck.progress import Progress

MOST_STATES = 3_000_000
_MOST_DIGITS = 3900


def _proof(certificate: dict[str, Any], optimum: checker.Interval, candidate: checker.Interval) -> Proof:
    lines = tuple(checker.statement(certificate, optimum, candidate))
    return Proof(True, lines, checker.conclusion(optimum, candidate), *optimum, *candidate, len(certificate["states"]))


def _outward(low: Fraction, high: Fraction) -> checker.Interval:
    """A true interval gets short ends, a little further apart."""
    if low == high:
        return low, high
    grain = Fraction(10) ** (len(str(1 // (high - low))) + 2)
    return math.floor(low * grain) / grain, math.ceil(high * grain) / grain


def build(found: "Evidence") -> tuple[dict[str, Any], Proof]:
    """A certificate for a finished verification. Its claims are what the checker measures."""
    from mdpcheck.assembly.proofs.lifting import Lifter
    from mdpcheck.mdp.types import ACCURACY

    solved, result = found.exact_in_time, found.result
    if result.candidate_table is None:
        raise InputError("a certificate is for a base-stock table, not a function. Give a Table or a CSV file.")
    mend = "Reduce lead_time, or tighten [bounds] queue, order and position."
    if solved.grid.n_states > MOST_STATES:
        raise TooLargeError(
            f"the MDP has {solved.grid.n_states:,} states, and a certificate holds {MOST_STATES:,}. {mend}"
        )
    grid, instance = solved.reduced.grid, result.instance
    table = result.candidate_table.to_list()
    certificate: dict[str, Any] = {
        "format": "mdpcheck-certificate",
        "version": checker.VERSION,
        "instance": {key: value for key, value in instance.to_dict().items() if key not in ("name", "bounds")},
        "bounds": grid.box.to_bounds().to_dict() | {"output": grid.kernel.output},
        "table": table,
    }
    try:
        model = checker.Model(certificate["instance"], certificate["bounds"])
    except checker.Invalid as problem:
        raise TooLargeError(f"the checker could not take this instance: {problem}. {mend}") from None
    states = model.reach()
    policy = {state: model.follow(table, state) for state in states}
    reached = model.reach(policy)

    # Where the intervals are apart, inequalities prove the refutation, and exact gains are worth less effort.
    lifter = Lifter(model, grid, 1200 if result.candidate.lower > result.optimal.upper else 2500)
    orders, values = grid.clip(grid.wishes(result.candidate_table)), solved.reduced.solution.values
    bias = lifter.bias(orders)
    best = lifter.exact_optimum(solved.reduced.best.ravel(), values)
    own = best and (best if lifter.optimal_orders == orders.tolist() else lifter.exact(orders, bias))
    digits = lifter.denominator(best, own).bit_length() * 0.302 + 10 if best and own else math.inf
    if not (best and own) or digits > _MOST_DIGITS or (digits + 40) * (len(states) + len(reached)) > checker.MOST_BYTES:
        best, own = lifter.rounded(values), lifter.rounded(bias)
    denominator = lifter.denominator(best, own)
    if (denominator.bit_length() * 0.302 + 50) * (len(states) + len(reached)) > checker.MOST_BYTES:
        raise TooLargeError(
            f"a certificate for {len(states):,} states would pass {checker.MOST_BYTES >> 20} MB. {mend}"
        )

    h = dict(zip(states, lifter.lift(best, states, denominator), strict=True))
    own_h = dict(zip(reached, lifter.lift(own, reached, denominator), strict=True))
    same = len({value - h[state] for state, value in own_h.items()}) == 1
    lists = {
        "denominator": str(denominator),
        "states": states,
        "policy": list(policy.values()),
        "h": list(map(str, h.values())),
        "candidate_h": [] if same else [[i, str(own_h[state])] for i, state in enumerate(states) if state in own_h],
    }
    optimum, candidate = (_outward(*ends) for ends in checker.measure(certificate | lists))
    claims = {"gain": optimum, "candidate_gain": candidate}
    certificate["verdict"] = checker.conclusion(optimum, candidate)
    certificate |= {key: str(low) if low == high else [str(low), str(high)] for key, (low, high) in claims.items()}
    certificate |= lists
    proof = _proof(certificate, optimum, candidate)
    gain, slack = solved.solution.gain, ACCURACY * max(solved.solution.gain.upper, grid.scale)
    if optimum[0] > gain.upper + slack or optimum[1] < gain.lower - slack:
        proof = replace(proof, caveat=f"The checker's model does not have the solver's gain, {gain.gain:.9g}.")
    elif solved.judged[0].obstacles:
        proof = replace(proof, caveat=f"The proof is about these bounds only: {solved.judged[0].reason}.")
    elif proof.verdict == "bounded" and result.verdict != "optimal":
        proof = replace(proof, caveat=f"The interval is too wide to settle the matter. {result.summary}")
    return certificate, proof


def certify(
    instance: "Instance", path: PathLike, policy: "Policy" = "myopic", *, progress: "Progress | None" = None
) -> Proof:
    """Write a certificate that `check`, or the checker on its own, can verify. Return what it proves."""
    from mdpcheck.assembly.verdicts.verification import gather_evidence

    found = gather_evidence(instance, policy, progress=progress)
    if progress:
        progress("making the certificate")
    certificate, proof = build(found)
    with atomic(path) as stream:
        stream.write(gzip.compress(json.dumps(certificate, separators=(",", ":")).encode(), 3, mtime=0))
    return proof
