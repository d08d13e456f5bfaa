"""`lines.scan`, compiled, for large files.

It takes the lines that are plain ASCII, and finds equal texts with an open-addressed hash table.
"""

from typing import Any

import numpy as np

from mdpcheck.formats.drn.lines import ACTION, BLANK, STATE, SUCCESSOR, UNREAD, VALUATION, Lines, cut
from mdpcheck.linalg.jit import compiled

_TAB, _NEWLINE, _SPACE, _ZERO, _NINE, _COLON, _CLOSE, _TILDE = b"\t\n 09:]~"
_STATE = tuple(b"state ")
_ACTION = tuple(b"action ")
_VALUATION = tuple(b"//[")


@compiled
def _begins(text: Any, at: int, word: Any) -> bool:
    for letter in word:
        if text[at] != letter:
            return False
        at += 1
    return True


@compiled
def _past_spaces(text: Any, at: int) -> int:
    while text[at] == _SPACE or text[at] == _TAB:
        at += 1
    return at


@compiled
def _number(text: Any, start: int) -> tuple[int, int]:
    """The number that starts here, or −1 unless it has from one to nine digits; and where it ends."""
    number = 0
    at = start
    while _ZERO <= text[at] <= _NINE:
        number = 10 * number + text[at] - _ZERO
        at += 1
    return number if 0 < at - start <= 9 else -1, at


@compiled
def _cut(text: Any, start: int, stop: int) -> tuple[int, int, int, int]:
    """The kind and number of a trimmed line, and where its word and its rest begin."""
    number, at = _number(text, start)
    if number >= 0:
        at = _past_spaces(text, at)
        if text[at] == _COLON:
            return SUCCESSOR, number, at + 1, at + 1
    elif _begins(text, start, _ACTION):
        word = at = _past_spaces(text, start + len(_ACTION))
        while text[at] > _SPACE:
            at += 1
        if at > word:
            return ACTION, 0, word, at
    elif _begins(text, start, _STATE):
        number, at = _number(text, _past_spaces(text, start + len(_STATE)))
        if number >= 0:
            return STATE, number, at, at
    elif _begins(text, start, _VALUATION) and text[stop - 1] == _CLOSE:
        return VALUATION, 0, start + len(_VALUATION), start + len(_VALUATION)
    return BLANK if start == stop else UNREAD, 0, start, start


@compiled
def _place(text: Any, start: int, stop: int, table: Any, texts: Any, ends: Any, count: int) -> int:
    """The place of text[start:stop] among the `count` texts so far. A new one is added, and gets the place `count`."""
    code = 0
    for at in range(start, stop):
        code = code * 131 + text[at]
    slot = (code * 0x2545F4914F6CDD1D >> 32) & (len(table) - 1)
    while table[slot] >= 0:
        place = table[slot]
        if ends[place + 1] - ends[place] - 1 == stop - start:
            at = start
            shift = ends[place] - start
            while at < stop and text[at] == texts[at + shift]:
                at += 1
            if at == stop:
                return place
        slot = (slot + 1) & (len(table) - 1)
    for at in range(start, stop):
        texts[ends[count] + at - start] = text[at]
    ends[count + 1] = ends[count] + stop - start + 1
    texts[ends[count + 1] - 1] = _NEWLINE
    table[slot] = count
    return count


@compiled
def _scan(text: Any, columns: Any, table: Any, texts: Any, ends: Any) -> int:
    """Fill the columns, and return how many texts there are. The first, which is empty, is there already."""
    count: Any = np.int64(1)  # a literal would have Numba compile each helper twice
    end: Any = np.int64(-1)
    for line in range(columns.shape[1]):
        start = end = _past_spaces(text, end + 1)
        plain = True
        while text[end] != _NEWLINE:
            plain &= (_SPACE <= text[end] <= _TILDE) | (text[end] == _TAB)
            end += 1
        stop = end
        while stop > start and text[stop - 1] <= _SPACE and plain:
            stop -= 1
        kind, number, word, rest = _cut(text, start, stop) if plain else (UNREAD, 0, start, start)
        if kind == VALUATION:
            stop -= 1
        columns[0, line] = kind
        columns[1, line] = number
        for column, left, right in ((2, word, rest), (3, rest, stop)):
            if left < right:
                columns[column, line] = _place(text, left, right, table, texts, ends, count)
                count = max(count, columns[column, line] + 1)
    return count


def scan(text: str) -> Lines:
    """Cut each line of a text that ends with a line end."""
    data = np.frombuffer(text.encode(), np.uint8)
    size = np.count_nonzero(data == _NEWLINE)
    columns = np.zeros((4, size), np.int32)
    table = np.full(4 << int(size).bit_length(), -1, np.int32)
    joined = np.empty(len(data) + 1, np.uint8)
    ends = np.empty(2 * size + 2, np.int64)
    joined[0] = _NEWLINE
    ends[0] = 0
    ends[1] = 1
    count = _scan(data, columns, table, joined, ends)
    texts = joined[: ends[count] - 1].tobytes().decode().split("\n")
    for line in np.flatnonzero(columns[0] == UNREAD).tolist():
        kind, number, word, rest = cut(texts[columns[3, line]])
        columns[:, line] = kind, number, len(texts), len(texts) + 1
        texts += word, rest
    return Lines(columns[0], columns[1], columns[2], columns[3], texts)
