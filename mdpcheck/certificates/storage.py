"""A certificate as JSON: the content of its file, and how its numbers are compared."""

import gzip
import json
import re
from fractions import Fraction
from typing import Any

from mdpcheck.certificates.checkers.mdp_checker import MOST_BYTES
from mdpcheck.errors import TooLargeError

Certificate = dict[str, Any]

_LAST_DIGITS = Fraction(1, 10**12)
_FRACTION = re.compile("-?[0-9]+(/0*[1-9][0-9]*)?")


def packed(certificate: Certificate, advice: str = "Set the bounds lower.") -> bytes:
    """The `advice` is for a certificate that no checker would read."""
    text = json.dumps(certificate, separators=(",", ":")).encode()
    if len(text) > MOST_BYTES:
        raise TooLargeError(f"the certificate would pass {MOST_BYTES >> 20} MB. {advice}")
    return gzip.compress(text, 3, mtime=0)


def is_close(own: Any, stated: Any, rounded: bool) -> bool:
    """Whether two parts have the same numbers. `rounded` ones may differ in their last digits between machines."""
    if own == stated or type(own) is not type(stated):
        return own == stated
    if isinstance(own, dict):
        return own.keys() == stated.keys() and all(is_close(own[key], stated[key], rounded) for key in own)
    if isinstance(own, list):
        return len(own) == len(stated) and all(is_close(a, b, rounded) for a, b in zip(own, stated, strict=True))
    if not isinstance(own, str) or not _FRACTION.fullmatch(own) or not _FRACTION.fullmatch(stated):
        return False
    tolerance = _LAST_DIGITS if rounded else 0
    return abs(Fraction(own) - Fraction(stated)) <= tolerance * abs(Fraction(own))
