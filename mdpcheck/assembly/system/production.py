"""Production models: each turns an instance into a kernel, for one way of counting steps.

Probability is never dropped. Arrivals past the queue bound are turned away, and an unbounded law has its
far tail folded into its last value.
"""

import math
from abc import ABC, abstractmethod
from fractions import Fraction
from functools import cached_property

import numpy as np

from mdpcheck.assembly.system.instance import Instance
from mdpcheck.assembly.system.kernel import Kernel
from mdpcheck.assembly.system.laws import NEGLIGIBLE, Law, folded, poisson_pmf, poisson_top
from mdpcheck.machine import require_memory, rough
from mdpcheck.mdp.types import Floats, Mask

DEFAULT_SLOTS = 2


class Production(ABC):
    """The line of one instance."""

    steps: int
    """In one lead time. Zero where that number is random, so that there is no full MDP."""
    step_time: float
    unit: str
    """What a step is called."""
    can_queue = True
    """False when every period's capacity covers its demand."""

    def __init__(self, instance: Instance, tail: float | None = None) -> None:
        self.instance = instance
        demand = instance.rates[0] * float(instance.lead_time)
        self.scale = float(min(instance.h2, instance.shortage)) * min(1, demand)
        """About the least that a gain can be, short of 0."""
        self.tail = tail or max(1e-9 * self.scale / float(instance.h2 + instance.shortage), 1e-30)
        """A probability too small to move the gain."""

    @abstractmethod
    def kernel(self, queue: int) -> Kernel:
        """One step, with the queue held to a bound."""

    @abstractmethod
    def shape(self, queue: int) -> tuple[int, int, int]:
        """Before building the kernel: its largest output, a row's outputs and a row's entries, at most."""

    @property
    @abstractmethod
    def saturation(self) -> int:
        """A queue so long that the line cannot empty it within a lead time."""

    @abstractmethod
    def reach(self, tail: float) -> int:
        """A queue length that is passed with probability about `tail`, found without building anything."""

    @abstractmethod
    def queue_law(self, queue: int) -> Floats:
        """The stationary law of the line with no bound, by z. The last queue length stands for all longer."""

    def lead_law(self, kernel: Kernel, ending: Mask | bool = True) -> Floats:
        """law[z, j]: the chance, from z, of finishing j modules in one lead time and ending in a state of `ending`."""
        return kernel.production(self.steps, ending)

    def saturated_kernel(self) -> Kernel:
        """One step of the saturated line, whose queue is so long that it works at its capacity. Its z is the phase."""
        queue = self.shape(self.saturation)[0] + self.instance.servers  # no step can empty it
        whole = self.kernel(queue)
        phases = whole.phases
        last = np.s_[whole.first[queue * phases] :]
        moves = (whole.source[last] % phases, whole.target[last] % phases, whole.made[last], whole.chance[last])
        return Kernel(phases, phases, *moves)

    def shortfall(self, tail: float, saturated: bool = False) -> int:
        """A first guess at how far below its target an order cap leaves the position, with probability `tail`."""
        return 0


def _tail_length(regimes: list[tuple[Law, Law]], matrix: Floats, tail: float) -> int:
    """How far a walk with steps demand − capacity climbs with probability `tail`, by Lundberg's exponent."""
    pmfs = [[law.pmf() for law in pair] for pair in regimes]
    logs = [[(np.flatnonzero(pmf), np.log(pmf[pmf > 0])) for pmf in pair] for pair in pmfs]

    def grows(rate: float) -> bool:
        moments = [np.logaddexp.reduce(p + rate * d) + np.logaddexp.reduce(r - rate * c) for (d, p), (c, r) in logs]
        weights = np.exp(np.clip(moments, -300, 300))
        return bool(np.abs(np.linalg.eigvals(weights[:, None] * matrix)).max() > 1)

    low = 1e-12
    high = 30.0
    for _ in range(14):
        middle = math.sqrt(low * high)
        if grows(middle):
            high = middle
        else:
            low = middle
    return math.ceil(-math.log(tail) / low) + sum(demand.top(tail) for demand, _ in regimes)


class Periods(Production):
    """Discrete time: the line finishes min(queue + demand, capacity) in each period."""

    step_time = 1.0
    unit = "period"

    def __init__(self, instance: Instance, tail: float | None = None) -> None:
        super().__init__(instance, tail)
        self.steps = int(instance.lead_time)
        self._laws = [(demand, capacity) for demand, capacity, _ in instance.regimes]
        self._next = np.array([row for _, _, row in instance.regimes], dtype=float)
        self.capacity = max(capacity.top(self.tail) for _, capacity in self._laws)
        self.can_queue = any(demand.poisson or demand.top() > capacity.bottom for demand, capacity in self._laws)

    def shape(self, queue: int) -> tuple[int, int, int]:
        output = min(self.capacity, queue + max(demand.top() for demand, _ in self._laws))
        outputs = max(min(capacity.size(), output + 1) for _, capacity in self._laws)
        return output, outputs, max(demand.size() for demand, _ in self._laws) * outputs * len(self._laws)

    def kernel(self, queue: int) -> Kernel:
        phases = len(self._laws)
        output, _, entries = self.shape(queue)
        what = f"a line with queue lengths up to {rough(queue)}"
        require_memory(120.0 * (queue + 1) * phases * entries, what, "Lower the load, or count in larger batches.")
        parts = []
        for phase, (demand, capacity) in enumerate(self._laws):
            arriving = demand.pmf()
            able = folded(capacity.pmf(), output)
            q, d, c, then = np.ix_(np.arange(queue + 1), *map(np.flatnonzero, (arriving, able, self._next[phase])))
            made = np.minimum(q + d, c)
            target = np.minimum(q + d - made, queue) * phases + then
            chance = arriving[d] * able[c] * self._next[phase, then]
            parts.append([part.ravel() for part in np.broadcast_arrays(q * phases + phase, target, made, chance)])
        return Kernel((queue + 1) * phases, phases, *map(np.concatenate, zip(*parts, strict=True)))

    @property
    def saturation(self) -> int:
        return self.steps * self.capacity

    def reach(self, tail: float) -> int:
        return _tail_length(self._laws, self._next, tail) if self.can_queue else 0

    def shortfall(self, tail: float, saturated: bool = False) -> int:
        cap = self.instance.order_cap
        if cap is None or cap >= self.capacity:
            return 0
        outputs = [capacity if saturated else demand for demand, capacity in self._laws]
        return _tail_length([(output, Law(((cap, Fraction(1)),))) for output in outputs], self._next, tail)

    @cached_property
    def _stationary(self) -> Floats:
        kernel = self.kernel(self.reach(min(NEGLIGIBLE, self.tail / 1000)))
        return kernel.chain.occupation(0)[0].reshape(-1, kernel.phases)

    def queue_law(self, queue: int) -> Floats:
        law = np.zeros((queue + 1, len(self._laws)))
        head = self._stationary[:queue]
        law[: len(head)] = head
        law[queue] = self._stationary[queue:].sum(axis=0)
        return law.ravel()


class _Continuous(Production):
    """An M/M/c line, uniformised: events come at a constant rate, and an idle server's event does nothing."""

    def __init__(self, instance: Instance, tail: float | None = None) -> None:
        super().__init__(instance, tail)
        self._arrivals, self._capacity = instance.rates
        self._rate = self._arrivals + self._capacity
        self._lead_time = float(instance.lead_time)

    def _chances(self, queue: Floats) -> tuple[float, Floats, Floats]:
        """Of an arrival, of a finished module and of an idle event."""
        servers = self.instance.servers
        busy = np.clip(queue, 0, servers)
        each = self._capacity / servers / self._rate
        return self._arrivals / self._rate, busy * each, (servers - busy) * each

    @cached_property
    def saturation(self) -> int:
        return poisson_top(self._capacity * self._lead_time, self.tail) + self.instance.servers

    def reach(self, tail: float) -> int:
        return self.instance.servers + math.ceil(math.log(tail) / math.log(self.instance.load))

    def queue_law(self, queue: int) -> Floats:
        servers = self.instance.servers
        busy = np.minimum(np.arange(1, max(queue, servers) + 1), servers)
        logs = np.append(0, np.cumsum(np.log(self.instance.load * servers / busy)))
        weights = np.exp(logs - logs.max())
        weights[-1] /= 1 - self.instance.load  # the whole geometric tail
        return folded(weights / weights.sum(), queue)


class Events(_Continuous):
    """Continuous time, one event a step: exact in time, but with no place for a pipeline."""

    steps = 0
    unit = "event"

    def __init__(self, instance: Instance, tail: float | None = None) -> None:
        super().__init__(instance, tail)
        self.step_time = 1 / self._rate

    def shape(self, queue: int) -> tuple[int, int, int]:
        return 1, 2, 3

    def kernel(self, queue: int) -> Kernel:
        q = np.arange(queue + 1)
        arrival, service, idle = self._chances(q.astype(float))
        target = np.concatenate([np.minimum(q + 1, queue), q - 1, q])
        chance = np.concatenate([np.full(queue + 1, arrival), service, idle])
        return Kernel(queue + 1, 1, np.tile(q, 3), target, np.repeat([0, 1, 0], queue + 1), chance)

    def lead_law(self, kernel: Kernel, ending: Mask | bool = True) -> Floats:
        """Eq. (6): the law after k events, averaged over the Poisson number of events in a lead time."""
        weights = poisson_pmf(self._rate * self._lead_time, min(NEGLIGIBLE, self.tail))
        total = np.zeros((kernel.size, len(weights)))
        law = kernel.production(0, ending)
        for weight in weights:
            total[:, : law.shape[1]] += weight * law
            law = kernel.advance(law)
        return total


class Slots(_Continuous):
    """Continuous time, with the lead time cut into slots: exact in the pipeline, with orders at slot ends."""

    unit = "slot"

    def __init__(self, instance: Instance, tail: float | None = None) -> None:
        super().__init__(instance, tail)
        self.steps = instance.bounds.slots or DEFAULT_SLOTS
        self.step_time = self._lead_time / self.steps
        self._events = max(2, poisson_top(self._rate * self.step_time, self.tail))
        self._output = max(1, poisson_top(self._capacity * self.step_time, self.tail))

    def shape(self, queue: int) -> tuple[int, int, int]:
        return self._output, self._output + 1, (self._output + 1) * (2 * self._events + 2 - self._output) // 2

    def kernel(self, queue: int) -> Kernel:
        """The exact law of the queue over one slot, by uniformisation."""
        weights = folded(poisson_pmf(self._rate * self.step_time, self.tail * NEGLIGIBLE), self._events)
        start, joined, made = np.ix_(np.arange(queue + 1), np.arange(self._events + 1), np.arange(self._output + 1))
        now = start + joined - made
        arrival, service, idle = self._chances(now)
        up = arrival * (now < queue)
        down = service * (made < self._output)
        stay = idle + (arrival - up) + (service - down)
        law = np.zeros(now.shape)
        total = np.zeros(now.shape)
        law[:, 0, 0] = 1
        for events, weight in enumerate(weights):
            live = np.s_[:, : events + 2, : events + 2]  # all that the next event can reach
            view = law[live]
            total[live] += weight * view
            rising = view * up[live]
            falling = view * down[live]
            view *= stay[live]
            view[:, 1:] += rising[:, :-1]
            view[:, :, 1:] += falling[:, :, :-1]
        return Kernel(queue + 1, 1, *(part.ravel() for part in np.broadcast_arrays(start, now, made, total)))


def exact_in_time(instance: Instance, tail: float | None = None) -> Production:
    """The model that decides as often as the system does."""
    return Periods(instance, tail) if instance.time == "discrete" else Events(instance, tail)


def with_pipeline(instance: Instance) -> Production:
    """The model of the full MDP."""
    return Periods(instance) if instance.time == "discrete" else Slots(instance)
