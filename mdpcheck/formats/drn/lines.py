"""The lines after @model, each cut into a kind, a number, a word and the rest.

`cut` is the definition. The compiled scanner does the same for the usual lines, and leaves all others to `cut`.
"""

import re
from typing import NamedTuple

import numpy as np

from mdpcheck.mdp.types import Ints

BLANK, STATE, ACTION, SUCCESSOR, VALUATION, UNREAD = range(6)

_SUCCESSOR = re.compile(r"(-?[0-9]{1,9})\s*:(.*)")
_STATE = re.compile(r"state\s+([0-9]{1,9})(?![0-9])(.*)")
_ACTION = re.compile(r"action\s+(\S+)(.*)")


class Lines(NamedTuple):
    """By line. A word and a rest are places in `texts`, so that equal ones are interpreted only once."""

    kind: Ints
    number: Ints
    word: Ints
    rest: Ints
    texts: list[str]


def cut(line: str) -> tuple[int, int, str, str]:
    """
    >>> cut("  action go[7] [2, 0]") == (ACTION, 0, "go[7]", " [2, 0]")
    True
    """
    line = line.strip()
    if match := _SUCCESSOR.match(line):
        return SUCCESSOR, int(match[1]), "", match[2]
    if match := _ACTION.match(line):
        return ACTION, 0, match[1], match[2]
    if match := _STATE.match(line):
        return STATE, int(match[1]), "", match[2]
    if line.startswith("//[") and line.endswith("]"):
        return VALUATION, 0, "", line[3:-1]
    if not line.strip("\0\x1a`") or line.startswith("//"):  # padding, an end-of-file mark or a Markdown fence
        return BLANK, 0, "", ""
    return UNREAD, 0, "", line


def scan(text: str) -> Lines:
    """Cut each line of a text that ends with a line end."""
    kinds, numbers, words, rests = zip(*map(cut, text.split("\n")[:-1]), strict=True)
    places = {text: place for place, text in enumerate({*words, *rests})}
    word, rest = (np.fromiter(map(places.__getitem__, column), np.int32) for column in (words, rests))
    return Lines(np.array(kinds), np.array(numbers, dtype=np.int32), word, rest, list(places))
