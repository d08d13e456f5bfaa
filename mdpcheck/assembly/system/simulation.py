"""Simulating the physical system: customers, the line, orders on their way, and two stocks.

It uses no kernel, no bound on the queue and none of the paper's formulas. In continuous time an order
arrives exactly one lead time after it was placed. The interval is from batch means.
"""

from typing import NamedTuple

import numpy as np

from mdpcheck.assembly.system.instance import Instance
from mdpcheck.linalg.jit import compiled
from mdpcheck.mdp.types import Floats, Gain, Ints
from mdpcheck.verification.simulation import batch_mean

_BATCHES = 50
MEASURES = ("mean:queue", "m1_stock", "m2_stock", "backlog", "no_backlog")
"""The backlog is the customers who wait: those in the queue, and those whose m1 is finished."""


class Buyer(NamedTuple):
    """A policy by (queue, phase, position − lowest), and the prices that it pays."""

    orders: Ints
    lowest: int
    cap: int
    order_cost: float
    shortage: float
    holding: float


@compiled
def _order(buyer: Buyer, queue: int, phase: int, position: int) -> int:
    """Beyond its rows the policy repeats the last; below its lowest position it orders the difference too."""
    rows, _, positions = buyer.orders.shape
    place = position - buyer.lowest
    if place >= positions:
        return 0
    return min(buyer.orders[min(queue, rows - 1), phase, max(place, 0)] - min(place, 0), buyer.cap)


@compiled
def _draw(random: np.random.Generator, cumulative: Floats) -> int:
    chance = random.random()
    value = 0
    while value < len(cumulative) - 1 and chance >= cumulative[value]:
        value += 1
    return value


@compiled
def _record(totals: Floats, time: float, queue: int, finished: int, stock: int) -> None:
    """Add a stay to the total of each of the MEASURES. They follow the cost."""
    totals[1] += time * queue
    totals[2] += time * finished
    totals[3] += time * stock
    totals[4] += time * (queue + finished)
    if queue + finished == 0:
        totals[5] += time


@compiled
def _periods(random: np.random.Generator, buyer: Buyer, laws: Floats, due: Ints, length: int, means: Floats) -> None:
    """Simulate in discrete time. Write the means of each batch of `length` periods into `means`."""
    queue = phase = finished = stock = on_order = period = 0
    for batch in range(len(means)):
        total = 0.0
        for _ in range(length):
            slot = period % len(due)
            stock += due[slot]
            on_order -= due[slot]
            assembled = min(stock, finished)
            stock = stock - assembled
            finished = finished - assembled
            due[slot] = _order(buyer, queue, phase, stock + on_order - finished)
            on_order += due[slot]
            total += buyer.shortage * finished + buyer.holding * stock + (buyer.order_cost if due[slot] else 0.0)
            _record(means[batch], 1 / length, queue, finished, stock)
            queue += _draw(random, laws[phase, 0])
            made = min(queue, _draw(random, laws[phase, 1]))
            queue = queue - made
            finished = finished + made
            phase = _draw(random, laws[phase, 2])
            period += 1
        means[batch, 0] = total / length


@compiled
def _events(
    random: np.random.Generator, buyer: Buyer, line: tuple[float, float, int, float], length: float, means: Floats
) -> None:
    """Simulate in continuous time. Write the means of each batch, which lasts `length`, into `means`."""
    arrival_rate, service_rate, servers, lead_time = line
    room = 2**16  # far more open orders than any model that can be solved has
    when = np.empty(room)
    sizes = np.empty(room, dtype=np.int64)
    queue = finished = stock = on_order = placed = delivered = 0
    now = 0.0
    for batch in range(len(means)):
        total = 0.0
        end = (batch + 1) * length
        while now < end:
            size = _order(buyer, queue, 0, stock + on_order - finished)
            if size:
                when[placed % room] = now + lead_time
                sizes[placed % room] = size
                placed += 1
                on_order += size
                total += buyer.order_cost
            rate = arrival_rate + service_rate * min(queue, servers)
            change = now - np.log(1 - random.random()) / rate
            delivery = np.inf
            if delivered < placed:
                delivery = when[delivered % room]
            then = min(change, min(delivery, end))
            total += (then - now) * (buyer.shortage * finished + buyer.holding * stock)
            _record(means[batch], (then - now) / length, queue, finished, stock)
            now = then
            if now == delivery:
                stock = stock + sizes[delivered % room]
                on_order = on_order - sizes[delivered % room]
                delivered += 1
            elif now == change:
                if random.random() * rate < arrival_rate:
                    queue += 1
                else:
                    queue = queue - 1
                    finished = finished + 1
            assembled = min(stock, finished)
            stock = stock - assembled
            finished = finished - assembled
        means[batch, 0] = total / length


def batch_means(instance: Instance, orders: Ints, lowest: int, seed: int, steps: int) -> Floats:
    """By batch of a run of about `steps` periods or events: the mean cost, and the mean of each of the MEASURES.

    `orders` is by (line state, position − lowest).
    """
    prices = (float(instance.order_cost), float(instance.shortage), float(instance.h2))
    table = np.ascontiguousarray(orders.reshape(-1, instance.phases, orders.shape[1]), dtype=np.int64)
    buyer = Buyer(table, int(lowest), min(instance.order_cap or 10**9, 10**9), *prices)
    random = np.random.default_rng(seed)
    means = np.zeros((_BATCHES + 1, 1 + len(MEASURES)))
    length = max(1, steps // _BATCHES)
    if instance.time == "discrete":
        pmfs = [
            (demand.pmf(), capacity.pmf(), np.array(row, dtype=float)) for demand, capacity, row in instance.regimes
        ]
        laws = np.ones((len(pmfs), 3, max(len(pmf) for phase in pmfs for pmf in phase)))
        for phase, kind in np.ndindex(laws.shape[:2]):
            laws[phase, kind, : len(pmfs[phase][kind]) - 1] = np.cumsum(pmfs[phase][kind])[:-1]
        _periods(random, buyer, laws, np.zeros(int(instance.lead_time), dtype=np.int64), length, means)
    else:
        arrivals, capacity = instance.rates
        line = (arrivals, capacity / instance.servers, instance.servers, float(instance.lead_time))
        _events(random, buyer, line, length / (3 * arrivals), means)
    return means[1:]  # the first batch warms up


def simulate(instance: Instance, orders: Ints, lowest: int, seed: int, steps: int) -> Gain:
    """The mean cost of such a run, with its confidence interval."""
    return batch_mean(batch_means(instance, orders, lowest, seed, steps)[:, 0], np.ones(_BATCHES))
