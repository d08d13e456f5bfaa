"""The two stand-alone checkers of the assembly system, as `check` runs them."""

from fractions import Fraction
from typing import Any

from mdpcheck.certificates.checkers import checker, unbounded_checker
from mdpcheck.certificates.checks import Checker
from mdpcheck.certificates.result import Mismatch, Proof
from mdpcheck.progress import Countdown, Progress, silent


def in_stages(progress: Progress) -> checker.Report:
    """A countdown for each stage that the checker reports."""
    stage = ""
    countdown = Countdown(silent, "", 1)

    def report(what: str, share: float) -> None:
        nonlocal stage, countdown
        if what != stage:
            stage = what
            countdown = Countdown(progress, what, 1)
        countdown.reached(share)

    return report


def bounded_proof(found: dict[str, Any]) -> Proof:
    """From what `checker` found."""
    lower, upper = found["gain"]
    least, most = found["candidate_gain"]
    details = {"scope": "bounded", "mdp": found["mdp"]}
    statement = tuple(found["statement"])
    states = len(found["states"])
    return Proof(True, statement, found["verdict"], lower, upper, least, most, states, found["caveat"], details)


def _for_instance(proof: Proof, found: dict[str, Any], instance: Any) -> Proof:
    """The proof, if it is about the given instance. As the checkers rebuild the MDP, equal keys are enough."""
    if instance is None:
        return proof
    from mdpcheck.assembly.system.instance import Bounds, Instance  # a plain check does without pydantic

    if isinstance(instance, Instance) and Instance(**found["instance"]) == instance.replace(name=None, bounds=Bounds()):
        return proof.confirmed("The instance is the one that was given.")
    return Mismatch("it is about another instance of the assembly system").as_proof()


def _check_bounded(path: str, progress: Progress, instance: Any) -> Proof:
    found = checker.check(path, in_stages(progress))
    return _for_instance(bounded_proof(found), found, instance)


def _check_unbounded(path: str, progress: Progress, instance: Any) -> Proof:
    found = unbounded_checker.check(path, Countdown(progress, "checking the proof", 1).reached)
    details = {
        "scope": "unbounded",
        "table": found["table"],
        "fractiles": [float(Fraction(end)) for end in found["fractiles"]],
        "all_costs": found["all_costs"],
    }
    return _for_instance(Proof(True, tuple(found["statement"]), "optimal", details=details), found, instance)


CHECKERS = [Checker(checker, _check_bounded), Checker(unbounded_checker, _check_unbounded)]
