"""Checking a certificate of any kind, with the stand-alone checker that its `format` names."""

import gzip
import os
import re
import zlib
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from mdpcheck.assembly.proofs import checker, unbounded_checker
from mdpcheck.certificate.result import Proof
from mdpcheck.errors import InputError, naming
from mdpcheck.files import PathLike, open_bytes
from mdpcheck.progress import Countdown, Progress, silent


def in_stages(progress: Progress) -> checker.Report:
    """A countdown for each stage that the checker reports."""
    stage, countdown = "", Countdown(silent, "", 1)

    def report(what: str, share: float) -> None:
        nonlocal stage, countdown
        if what != stage:
            stage, countdown = what, Countdown(progress, what, 1)
        countdown.reached(share)

    return report


def bounded_proof(found: dict[str, Any]) -> Proof:
    """From what `checker` found."""
    (lower, upper), (least, most) = found["gain"], found["candidate_gain"]
    details = {"scope": "bounded", "mdp": found["mdp"]}
    statement, states = tuple(found["statement"]), len(found["states"])
    return Proof(True, statement, found["verdict"], lower, upper, least, most, states, found["caveat"], details)


def _check_bounded(path: str, progress: Progress) -> Proof:
    return bounded_proof(checker.check(path, in_stages(progress)))


def _check_unbounded(path: str, progress: Progress) -> Proof:
    found = unbounded_checker.check(path, Countdown(progress, "checking the proof", 1).reached)
    details = {
        "scope": "unbounded",
        "table": found["table"],
        "fractiles": [float(Fraction(end)) for end in found["fractiles"]],
        "all_costs": found["all_costs"],
    }
    return Proof(True, tuple(found["statement"]), "optimal", details=details)


CHECKERS: dict[str, tuple[Callable[[str, Progress], Proof], type[Exception], type[Exception]]] = {
    checker.FORMAT: (_check_bounded, checker.Invalid, checker.Refused),
    unbounded_checker.FORMAT: (_check_unbounded, unbounded_checker.Invalid, unbounded_checker.Refused),
}
"""By format: how to check it, and what its checker raises for a false certificate and for one that it cannot check."""


def _format_of(path: PathLike) -> str:
    """Found without parsing a file that may be large. The checker reads it again, and reports any damage."""
    pattern = re.compile(rb'"format"\s*:\s*"(%b)"' % "|".join(CHECKERS).encode())
    with open_bytes(path) as file:
        stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        text = b""
        try:
            while stream.tell() <= checker.MOST_BYTES and (more := stream.read(2**16)):
                text = text[-200:] + more
                if named := pattern.search(text):
                    return named[1].decode()
        except (gzip.BadGzipFile, EOFError, zlib.error):
            pass
    return checker.FORMAT


def check(path: PathLike, *, progress: Progress | None = None) -> Proof:
    """Check a certificate that `certify` or `prove` wrote, and return what it proves."""
    with naming(path):
        run, invalid, refused = CHECKERS[_format_of(path) if os.path.isfile(path) else checker.FORMAT]
        try:
            return run(os.fspath(path), progress or silent)
        except invalid as problem:
            return Proof(False, (f"The certificate is invalid: {problem}.",))
        except refused as problem:
            raise InputError(f"{problem}. Give a certificate that mdpcheck certify or prove wrote.") from None
