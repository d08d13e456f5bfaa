"""The compiled loops of the assembly MDP. No transition matrix is built.

A state is (z, u, a₁ … a_d): the line, the position before ordering, and the pipeline, whose digits form
the contiguous axis. Its net stock is u − Σaᵢ. Ordering a leads to the post-decision state
(z, y = u + a, a₂ … a_d, a), and then, with the kernel's chance, to (z′, y − x, a₂ … a_d, a).

So the expectation is taken once for each post-decision state, as a few long multiply-adds. A task is one z
with a block of values of the tail (a₂ … a_d), sized so that what it reads stays in the processor's cache.
The reduced MDP is the case d = 0, with a cost on the post-decision state.
"""

from typing import NamedTuple

import numpy as np

from mdpcheck.linalg.jit import compiled
from mdpcheck.mdp.types import Floats, Ints


class Layout(NamedTuple):
    """Positions are indices: u counts from the lowest position, and y from `output` above it."""

    first: Ints
    target: Ints
    made: Ints
    chance: Floats
    lines: int
    positions: int
    output: int
    digits: int
    """The values of one pipeline entry; 1 where there is no pipeline."""
    tails: int
    block: int
    least: Ints
    most: Ints
    """By u: the allowed orders."""
    order_cost: float
    post_cost: Floats
    """By (z, y)."""
    stock_cost: Floats
    tail_room: Ints
    """A state costs stock_cost[u + (digits − 1 − a₁) + tail_room[tail]]."""


@compiled
def _expect(m: Layout, values: Floats, z: int, tail: int, width: int, expected: Floats) -> None:
    """Write expected[y·width + i] for the `width` pipelines from tail·digits on."""
    pipes = m.tails * m.digits
    posts = m.positions - m.output
    rows, length = (1, posts * width) if width == pipes else (posts, width)
    for y in range(rows):
        total = expected[y * width : y * width + length]
        for i in range(length):
            total[i] = 0.0
        for k in range(m.first[z], m.first[z + 1]):
            at = (m.target[k] * m.positions + y + m.output - m.made[k]) * pipes + tail * m.digits
            source = values[at : at + length]
            chance = m.chance[k]
            for i in range(length):
                total[i] += chance * source[i]


@compiled
def _q_row(m: Layout, expected: Floats, z: int, u: int, order: int, count: int, row: Floats) -> None:
    """Q less the cost of the stock, which no order changes, for each tail of the block."""
    y = u + order - m.output
    cost = m.post_cost[z, y] + (m.order_cost if order else 0.0)
    source = expected[y * count * m.digits + (order if m.digits > 1 else 0) :]
    for i in range(count):
        row[i] = cost + source[np.uint64(i * m.digits)]


@compiled
def sweep(m: Layout, values: Floats, out: Floats, start: int, stop: int) -> tuple[float, float, float]:
    """Write Th. Return min(Th − h), max(Th − h) and the largest magnitude."""
    expected = np.empty(m.positions * m.block * m.digits)
    best = np.empty(m.block)
    row = np.empty(m.block)
    low = np.empty(m.block)
    high = np.empty(m.block)
    magnitude = np.empty(m.block)
    for i in range(m.block):
        low[i] = np.inf
        high[i] = -np.inf
        magnitude[i] = 0.0
    for task in range(start, stop):
        z = task % m.lines
        tail = task // m.lines * m.block
        count = min(m.block, m.tails - tail)
        _expect(m, values, z, tail, count * m.digits, expected)
        room = m.tail_room[tail:]
        for u in range(m.positions):
            _q_row(m, expected, z, u, m.least[u], count, best)
            for order in range(m.least[u] + 1, m.most[u] + 1):
                _q_row(m, expected, z, u, order, count, row)
                for i in range(count):
                    best[i] = min(best[i], row[i])
            for head in range(m.digits):
                at = ((z * m.positions + u) * m.digits + head) * m.tails + tail
                old = values[at:]
                new = out[at:]
                cost = m.stock_cost[u + m.digits - 1 - head :]
                for i in range(count):
                    new[i] = cost[room[i]] + best[i]
                for i in range(count):
                    low[i] = min(low[i], new[i] - old[i])
                    high[i] = max(high[i], new[i] - old[i])
                    magnitude[i] = max(magnitude[i], abs(new[i]), abs(old[i]))
    for i in range(m.block):
        low[0] = min(low[0], low[i])
        high[0] = max(high[0], high[i])
        magnitude[0] = max(magnitude[0], magnitude[i])
    return low[0], high[0], magnitude[0]


@compiled
def sweep_without_pipeline(m: Layout, values: Floats, out: Floats, start: int, stop: int) -> tuple[float, float, float]:
    """`sweep` for d = 0, in a time that does not grow with the number of orders.

    The positions within reach of an order form a window that only moves up with u, so the best is a sliding minimum.
    """
    after = np.empty(m.positions)
    window = np.empty(m.positions, dtype=np.int64)
    low = np.inf
    high = -np.inf
    magnitude = 0.0
    for z in range(start, stop):
        _expect(m, values, z, 0, 1, after)
        for y in range(m.positions - m.output):
            after[y] += m.post_cost[z, y]
        head = tail = entering = 0  # window[head:tail] are the positions that may yet be the best, best first
        for u in range(m.positions):
            y = u - m.output
            while entering <= y + m.most[u]:
                while tail > head and after[window[tail - 1]] >= after[entering]:
                    tail -= 1
                window[tail] = entering
                tail = tail + 1
                entering = entering + 1
            while head < tail and window[head] < y + max(m.least[u], 1):
                head += 1
            best = after[y] if m.least[u] == 0 else np.inf
            if head < tail:
                best = min(best, after[window[head]] + m.order_cost)
            old = values[z * m.positions + u]
            new = best + m.stock_cost[u]
            out[z * m.positions + u] = new
            low = min(low, new - old)
            high = max(high, new - old)
            magnitude = max(magnitude, abs(new), abs(old))
    return low, high, magnitude


@compiled
def margins(m: Layout, values: Floats, orders: Ints, out: Floats, start: int, stop: int) -> None:
    """Write the best Q of the other orders less the Q of the given one."""
    expected = np.empty(m.positions * m.block * m.digits)
    q = np.empty((m.positions + m.output, m.block))  # room for any order
    best = np.empty(m.block)
    second = np.empty(m.block)
    for task in range(start, stop):
        z = task % m.lines
        tail = task // m.lines * m.block
        count = min(m.block, m.tails - tail)
        _expect(m, values, z, tail, count * m.digits, expected)
        for u in range(m.positions):
            for i in range(count):
                best[i] = second[i] = np.inf
            for order in range(m.least[u], m.most[u] + 1):
                row = q[order]
                _q_row(m, expected, z, u, order, count, row)
                for i in range(count):
                    second[i] = min(second[i], max(best[i], row[i]))
                    best[i] = min(best[i], row[i])
            for head in range(m.digits):
                at = ((z * m.positions + u) * m.digits + head) * m.tails + tail
                chosen = orders[at:]
                margin = out[at:]
                for i in range(count):
                    taken = q[chosen[i], i]
                    margin[i] = (second[i] if taken == best[i] else best[i]) - taken


@compiled
def _post(m: Layout, state: int, order: int) -> int:
    """The post-decision state, numbered as the state with the same z, position and pipeline."""
    pipes = m.tails * m.digits
    return (state // pipes + order) * pipes + state % m.tails * m.digits + (order if m.digits > 1 else 0)


@compiled
def _successor(m: Layout, post: int, z: int, k: int) -> int:
    return post + ((m.target[k] - z) * m.positions - m.made[k]) * m.tails * m.digits


@compiled
def q_values(m: Layout, values: Floats, states: Ints, out: Floats, start: int, stop: int) -> None:
    """Write out[i, order] = Q less the cost of the stock, for the allowed orders of states[i]."""
    for i in range(start, stop):
        z, u = divmod(states[i] // (m.tails * m.digits), m.positions)
        for order in range(m.least[u], m.most[u] + 1):
            post = _post(m, states[i], order)
            total = 0.0
            for k in range(m.first[z], m.first[z + 1]):
                total += m.chance[k] * values[_successor(m, post, z, k)]
            out[i, order] = total + m.post_cost[z, u + order - m.output] + (m.order_cost if order else 0.0)


@compiled
def reach(m: Layout, orders: Ints, states: Ints, place: Ints, posts: Ints, row: Ints) -> tuple[int, int]:
    """Search breadth first from states[0], under the given orders or, if there are none, under all.

    Fill `states` and `posts`, and return their lengths. `place` and `row` get each one's index plus one.
    """
    found = 1
    rows = 0
    done = 0
    place[states[0]] = 1
    while done < found:
        state = states[done]
        done += 1
        z, u = divmod(state // (m.tails * m.digits), m.positions)
        least, most = (orders[state], orders[state]) if len(orders) else (m.least[u], m.most[u])
        for order in range(least, most + 1):
            post = _post(m, state, order)
            if row[post]:
                continue
            posts[rows] = post
            rows += 1
            row[post] = rows
            for k in range(m.first[z], m.first[z + 1]):
                successor = _successor(m, post, z, k)
                if not place[successor]:
                    states[found] = successor
                    found += 1
                    place[successor] = found
    return found, rows


@compiled
def fill_rows(m: Layout, posts: Ints, place: Ints, indices: Ints, data: Floats) -> None:
    """Write the law of the next state for each post-decision state, one after another."""
    at = 0
    for i in range(len(posts)):
        post = posts[i]
        z = post // (m.tails * m.digits * m.positions)
        for k in range(m.first[z], m.first[z + 1]):
            indices[at] = place[_successor(m, post, z, k)] - 1
            data[at] = m.chance[k]
            at += 1
