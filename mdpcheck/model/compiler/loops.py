"""The compiled loops of the search: a hash table over rows of whole numbers, and the filing of a block's rows.

The table is open-addressed. A slot holds half of a row's hash above its number plus one, so a probe reads the row
itself only when it is all but sure to match.
"""

from functools import partial

import numpy as np

from mdpcheck.linalg.jit import compiled
from mdpcheck.mdp.types import Floats, Ints

_LOW = 2**32 - 1


@compiled
def _hash(rows: Ints, row: int) -> int:
    mixed = np.uint64(0)
    odd = np.uint64(0x9E3779B97F4A7C15)
    for column in range(np.uint64(rows.shape[1])):
        value = np.uint64(rows[np.uint64(row), column])
        mixed = mixed * odd + (value ^ value >> np.uint64(32))
    mixed = (mixed ^ mixed >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9)
    return np.int64((mixed ^ mixed >> np.uint64(29)) * odd >> np.uint64(33))  # type: ignore[return-value]


@compiled
def find(slots: Ints, known: Ints, rows: Ints, found: Ints, start: int, stop: int) -> None:
    """Write each row's number among the known ones, or −1. The passes are apart so that their reads overlap."""
    mask = len(slots) - 1
    tags = np.empty(256, dtype=np.int64)
    first = np.empty(256, dtype=np.int64)
    for begin in range(start, stop, 256):
        count = min(256, stop - begin)
        for i in range(count):
            tags[i] = _hash(rows, begin + i)
        for i in range(count):
            first[i] = slots[tags[i] & mask]
        for i in range(count):
            place = tags[i] & mask
            slot = first[i]
            found[begin + i] = -1
            while slot:
                if slot >> 32 == tags[i]:
                    number = (slot & _LOW) - 1
                    unlike = 0
                    for column in range(rows.shape[1]):
                        unlike |= known[number, column] ^ rows[begin + i, column]
                    if not unlike:
                        found[begin + i] = number
                        break
                place = (place + 1) & mask
                slot = slots[place]


@compiled
def add(slots: Ints, known: Ints, count: int, rows: Ints, found: Ints, start: int, stop: int) -> tuple[int, int]:
    """Number the rows whose `found` is −1, while there is room. Return the new count, and the row it stopped at."""
    mask = len(slots) - 1
    for row in range(start, stop):
        if found[row] >= 0:
            continue
        tag = _hash(rows, row)
        place = tag & mask
        while slots[place]:
            if slots[place] >> 32 == tag:
                number = (slots[place] & _LOW) - 1
                unlike = 0
                for column in range(rows.shape[1]):
                    unlike |= known[number, column] ^ rows[row, column]
                if not unlike:
                    found[row] = number
                    break
            place = (place + 1) & mask
        if found[row] < 0:
            if count == len(known):
                return count, row
            for column in range(rows.shape[1]):
                known[count, column] = rows[row, column]
            slots[place] = tag << 32 | (count + 1)
            found[row] = count
            count += 1
    return count, stop


@compiled
def rehash(old: Ints, new: Ints) -> None:
    mask = len(new) - 1
    for slot in old:
        if slot:
            place = slot >> 32 & mask
            while new[place]:
                place = (place + 1) & mask
            new[place] = slot


@partial(compiled, exact=True)
def merge(
    block: tuple[Ints, Floats, Ints, Floats], found: Ints, seen_at: Ints, indptr: Ints, indices: Ints, data: Floats
) -> None:
    """Append a block's rows from indptr[0] on. Weights of one successor are added in order, as the interpreter does.

    `found` holds the number of each entry's successor, and `seen_at` each state's last place in `data`, plus one.
    """
    entries_to, totals, weights_to, weights = block
    entry = 0
    weight = 0
    at = indptr[0]
    for pair in range(len(entries_to)):
        begin = at
        while entry < entries_to[pair]:
            successor = found[entry]
            if seen_at[successor] > begin:
                place = seen_at[successor] - 1
                total = data[place] + weights[weight]
            else:
                place = at
                total = weights[weight]
                indices[at] = successor
                at += 1
                seen_at[successor] = at
            weight += 1
            while weight < weights_to[entry]:
                total += weights[weight]
                weight += 1
            data[place] = total
            entry += 1
        if totals[pair] != 1:
            for place in range(begin, at):
                data[place] /= totals[pair]
        indptr[pair + 1] = at
