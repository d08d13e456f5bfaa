"""The assembly MDP on a box of states, full or reduced.

The full MDP has the state (line, net stock n, orders due in 1 … L − 1 steps) and pays Eq. (2) on its real
stock. It is stored by the position n + Σaᵢ in place of n, which makes the states a box with no holes. The
reduced MDP has the state (line, position) and pays the expected cost one lead time ahead, so it assumes
Eq. (4). Costs are rates, which makes the gain per step the gain per unit of time.

Backlog is never clipped. The space is closed by restricting orders, so that the position after ordering
stays in [low, high]. Only to keep it from falling below `low` may an order pass the order bound or cap.
"""

import math
import time
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mdpcheck.assembly.mdps import sweep
from mdpcheck.assembly.mdps.size import Box
from mdpcheck.assembly.system.candidates import State
from mdpcheck.assembly.system.kernel import Kernel
from mdpcheck.assembly.system.myopic import expected_cost, stock_cost
from mdpcheck.assembly.system.production import Production
from mdpcheck.assembly.system.tables import AnyTable, ReorderTable, levels_of
from mdpcheck.linalg.jit import in_parallel
from mdpcheck.machine import require_memory
from mdpcheck.mdp.reachability import InducedChain
from mdpcheck.mdp.solution import Solution
from mdpcheck.mdp.sparse import SparseModel
from mdpcheck.mdp.types import MAX_SWEEPS, Floats, Ints, Mask
from mdpcheck.progress import Progress, silent, time_left
from mdpcheck.solvers.average import optimise
from mdpcheck.solvers.policy_iteration import policy_iteration
from mdpcheck.solvers.regret import Comparison, compare
from mdpcheck.solvers.value_iteration import iterate

_BLOCK = 1024  # pipelines in one task
_CHUNK = 2**16
_SMALL = 2_000_000  # transitions


def _with_time_left(progress: Progress, spans: list[float]) -> Progress:
    """Adds the time that the interval will take to shrink by twelve digits, at the pace of the last three sweeps."""
    started = time.monotonic()

    def report(message: str) -> None:
        if len(spans) > 3 and 0 < spans[-1] < spans[-4]:
            sweeps = 3 * math.log(1e12 * spans[-1] / max(spans)) / math.log(spans[-4] / spans[-1])
            message += f", {time_left(sweeps * (time.monotonic() - started) / len(spans))}"
        progress(message)

    return report


class Grid:
    """The full or the reduced MDP of a line, within a box. It implements `Finite`; a policy is the order by state.

    States are numbered in the order of `shape`, which is (line states, positions, pipelines). In each position the
    allowed orders run from `least` to `most`. A pipeline is a number of `depth` digits in base `digits`.
    """

    def __init__(self, production: Production, box: Box, full: bool, kernel: Kernel | None = None) -> None:
        self.production = production
        self.instance = production.instance
        self.box = box
        self.full = full
        kernel = kernel or production.kernel(box.queue)
        self.kernel = kernel
        self.depth = production.steps - 1 if full else 0
        self.positions = np.arange(min(0, box.low - kernel.output), box.high + 1)
        limit = min(box.order, self.instance.order_cap or box.order)
        self.least = np.clip(box.low - self.positions, 0, max(limit, kernel.output))
        self.most = np.maximum(self.least, np.minimum(limit, box.high - self.positions))
        self.digits = int(self.most.max()) + 1 if self.depth else 1
        self.shape = (kernel.size, len(self.positions), self.digits**self.depth)
        self.n_states = kernel.size * len(self.positions) * self.shape[2]
        self.initial = int(-self.positions[0]) * self.shape[2]
        self.scale = production.scale
        self.terms = int(np.diff(kernel.first).max())
        self.patience = 60 if full else 600
        self.order_cost = float(self.instance.order_cost) / production.step_time
        self.layout = self._lay_out()
        self._spans: list[float] = []
        self._tasks = kernel.size * math.ceil(self.layout.tails / self.layout.block)

    def _lay_out(self) -> sweep.Layout:
        kernel = self.kernel
        top = self.digits - 1
        room = np.zeros(1, dtype=np.uint32)
        for _ in range(self.depth - 1):
            room = np.add.outer(room, np.arange(top, -1, -1, dtype=np.uint32)).ravel()
        net_stock = np.arange(self.positions[0] - top * self.depth, self.box.high + 1)
        after = self.positions[kernel.output :]
        if self.full:
            stock = stock_cost(self.instance, net_stock)
            post = np.zeros((kernel.size, len(after)))
        else:
            stock = np.zeros(len(net_stock))
            post = expected_cost(self.instance, self.lead_law, after)
        line = (kernel.first, kernel.target, kernel.made, kernel.chance)
        sizes = (kernel.size, len(self.positions), kernel.output, self.digits, len(room))
        block = min(len(room), max(1, _BLOCK // self.digits))
        return sweep.Layout(*line, *sizes, block, self.least, self.most, self.order_cost, post, stock, room)

    @cached_property
    def lead_law(self) -> Floats:
        return self.production.lead_law(self.kernel)

    @cached_property
    def reduced(self) -> "Grid":
        """The reduced MDP with the same bounds."""
        return Grid(self.production, self.box, False, self.kernel)

    @cached_property
    def solution(self) -> Solution:
        return self.solve()

    def solve(self, max_sweeps: int = MAX_SWEEPS, progress: Progress = silent) -> Solution:
        """By the matrix-free sweep; and if rounding defeats that on a small grid, by the general solver."""
        self._spans = []
        swept = iterate(self, max_sweeps, _with_time_left(progress, self._spans))
        if swept.converged or swept.out_of_sweeps or not self._is_small:
            return swept
        found = optimise(self._sparse, max_sweeps, progress, swept.values)[0]
        return found if found.converged else swept

    def compare(self, solution: Solution, orders: Ints, limited: Mask | None) -> Comparison:
        """A small grid that rounding leaves undecided goes to the general comparison, which can be exact."""
        if solution.gains is None:  # it is the matrix-free sweep's
            found = compare(self, solution, orders, limited)
            if found.verdict != "inconclusive" or not solution.converged or not self._is_small:
                return found
        place = np.arange(self.n_states) // self.shape[2] % self.shape[1]
        return compare(self._sparse, solution, self._sparse.first[:-1] + orders - self.least[place], limited)

    @property
    def _is_small(self) -> bool:
        return self.n_states * float(np.mean(self.most - self.least + 1)) * self.terms <= _SMALL

    @cached_property
    def _sparse(self) -> SparseModel:
        """The same MDP as a matrix, with the same numbers for its states."""
        everything = np.arange(self.n_states)
        first, owner, orders = self.pairs(everything)
        matrix = self.rows(self.post(owner, orders), (everything + 1).astype(np.int32), self.n_states)
        model = SparseModel(first, matrix, self.cost(owner, orders), self.initial)
        model.scale = self.scale
        return model

    # States and orders

    def split(self, states: Ints) -> tuple[Ints, Ints, Ints]:
        """The line state, the position and the pipeline's number."""
        line, place, pipeline = np.unravel_index(states, self.shape)
        return line, self.positions[place], pipeline

    def pick(self, table: Any, states: Ints) -> Any:
        """The states' entries of a table by (line state, position, pipeline or 1)."""
        return np.broadcast_to(table, self.shape)[np.unravel_index(states, self.shape)]

    def pipelines(self, numbers: Ints) -> Ints:
        """One row of orders, soonest first, for each pipeline's number."""
        return numbers[:, None] // self.digits ** np.arange(self.depth - 1, -1, -1) % self.digits

    def labels(self, states: Ints, physical: bool = True) -> list[State]:
        line, position, number = self.split(states)
        columns = [part.tolist() for part in (*np.divmod(line, self.kernel.phases), position)]
        if not (self.full and physical):
            return [State(queue, phase, level, None, None) for queue, phase, level in zip(*columns, strict=True)]
        due = self.pipelines(number)
        return list(map(State, *columns, (position - due.sum(axis=1)).tolist(), map(tuple, due.tolist())))

    def joint_law(self, line: Ints, position: Ints, probability: Floats) -> Floats:
        """The probabilities, added up by (line state, position)."""
        joint = np.zeros(self.shape[:2])
        np.add.at(joint, (line, position - self.positions[0]), probability)
        return joint

    def up_to(self, targets: Ints) -> Ints:
        """By (target, position): the order that reaches the target, as far as order_cap allows."""
        return np.clip(targets[:, None] - self.positions, 0, self.instance.order_cap)

    def requested(self, table: AnyTable) -> Ints:
        """The orders that a table requests, by (line state, position, 1)."""
        levels = [each._by_line_state(self.box.queue, self.kernel.phases) for each in levels_of(table)]
        requested = self.up_to(levels[0])
        if isinstance(table, ReorderTable):
            requested[self.positions > levels[1][:, None]] = 0
        return requested[:, :, None]

    def clip(self, requested: Ints) -> Ints:
        """The policy that comes nearest to the requested orders within the bounds."""
        orders = np.empty(self.shape, dtype=np.int32)
        orders[...] = np.clip(requested, self.least[:, None], self.most[:, None])
        return orders.ravel()

    def cost(self, states: Ints, orders: Ints) -> Floats:
        line, position, number = self.split(states)
        if self.full:
            held = stock_cost(self.instance, position - self.pipelines(number).sum(axis=1))
        else:
            held = self.layout.post_cost[line, position + orders - self.positions[self.kernel.output]]
        return held + self.order_cost * (orders > 0)

    def post(self, states: Ints, orders: Ints) -> Ints:
        """The post-decision states, numbered as in `sweep`."""
        pipes = self.shape[2]
        return (states // pipes + orders) * pipes + (states * np.int64(self.digits) + orders) % pipes

    # What the iteration needs

    def sweep(self, values: Floats, out: Floats) -> tuple[float, float, float]:
        loop = sweep.sweep if self.depth else sweep.sweep_without_pipeline
        parts = in_parallel(loop, self._tasks, self.n_states * self.terms, self.layout, values, out)
        lows, highs, magnitudes = zip(*parts, strict=True)
        self._spans.append(max(highs) - min(lows))
        return min(lows), max(highs), max(magnitudes)

    def improve(self, values: Floats, out: Floats) -> None:
        """Remove the slow mode, which is a function of the line state alone."""
        old = values.reshape(self.shape[0], -1)
        new = out.reshape(self.shape[0], -1)
        shift = self.kernel.chain.slow_mode(new[:, self.initial] - old[:, self.initial])
        new += (shift - shift[0] - out[self.initial])[:, None]

    def restart(self, values: Floats) -> Floats:
        return self._lifted() if self.full else self._by_policy_iteration(values)

    def _lifted(self) -> Floats:
        """The reduced optimum's values, plus the costs of the next L steps, which no order can change."""
        values = np.zeros(self.n_states)
        out = np.empty(self.n_states)
        free = self.layout._replace(order_cost=0.0)
        for _ in range(self.production.steps):
            in_parallel(sweep.sweep, self._tasks, self.n_states * self.terms, free, values, out)
            values, out = out, values
        values.reshape(self.shape)[...] += self.reduced.solution.values.reshape(*self.shape[:2], 1)
        return values

    def _by_policy_iteration(self, values: Floats) -> Floats:
        """Ordering and the line's move become two steps of a sparse MDP, which keeps it small."""
        everything = np.arange(self.n_states)
        first, owner, orders = self.pairs(everything)
        posts, post = np.unique(self.post(owner, orders), return_inverse=True)
        deciding = sparse.csr_array((np.ones(len(owner)), (np.arange(len(owner)), post)))
        moving = self.rows(posts, (everything + 1).astype(np.int32), self.n_states)
        model = SparseModel(
            np.append(first, first[-1] + 1 + np.arange(len(posts))),
            sparse.block_array([[None, deciding], [moving, None]], format="csr"),
            np.append(self.cost(owner, orders), np.zeros(len(posts))),
        )
        extended = np.append(values, moving @ values)
        model.sweep(extended, np.empty_like(extended))
        return policy_iteration(model, model.greedy).bias[: self.n_states].copy()

    # What the comparison needs

    def margins(self, solution: Solution, policy: Ints) -> tuple[Floats, None]:
        out = np.empty(self.n_states)
        in_parallel(sweep.margins, self._tasks, self.n_states * self.terms, self.layout, solution.values, policy, out)
        return out, None

    def q_values(self, solution: Solution, states: Ints) -> Floats:
        """By (state, order): Q less the cost of the stock. Infinite where the bounds forbid the order."""
        out = np.full((len(states), self.most.max() + 1), np.inf)
        work = out.size * self.terms
        in_parallel(sweep.q_values, len(states), work, self.layout, solution.values, states.astype(np.int64), out)
        return out

    def is_optimal(self, solution: Solution, states: Ints, tolerance: float) -> Mask:
        """By (state, order)."""
        optimal = np.empty((len(states), self.most.max() + 1), dtype=bool)
        for start in range(0, len(states), _CHUNK):
            q = self.q_values(solution, states[start : start + _CHUNK])
            optimal[start : start + _CHUNK] = q <= q.min(axis=1, keepdims=True) + tolerance
        return optimal

    def optimal_actions(self, solution: Solution, states: Ints, tolerance: float) -> list[tuple[int, ...]]:
        sets, which = np.unique(self.is_optimal(solution, states, tolerance), axis=0, return_inverse=True)
        orders = [tuple(np.flatnonzero(row).tolist()) for row in sets]
        return [orders[index] for index in which.ravel().tolist()]

    def follow(self, policy: Ints) -> InducedChain:
        states, posts, place, row = self.reach(policy)
        orders = policy[states]
        matrix = self.rows(posts, place, len(states))
        line = posts // (self.n_states // self.shape[0])
        return InducedChain(states, row[self.post(states, orders)] - 1, matrix, self.cost(states, orders), line)

    # The model as a matrix

    def reach(self, policy: Ints | None = None) -> tuple[Ints, Ints, Ints, Ints]:
        """The states and post-decision states that the empty system can lead to, and where each is listed."""
        states = np.empty(self.n_states, dtype=np.int64)
        posts = np.empty(self.n_states, dtype=np.int64)
        place = np.zeros(self.n_states, dtype=np.int32)
        row = np.zeros(self.n_states, dtype=np.int32)
        states[0] = self.initial
        orders = np.empty(0, dtype=np.int32) if policy is None else policy
        found, rows = sweep.reach(self.layout, orders, states, place, posts, row)
        return states[:found].copy(), posts[:rows].copy(), place, row

    def pairs(self, states: Ints) -> tuple[Ints, Ints, Ints]:
        """Every allowed order of the states: where each state's pairs begin, and each pair's state and order."""
        place = states // self.shape[2] % self.shape[1]
        counts = (self.most - self.least + 1)[place]
        first = np.append(0, np.cumsum(counts))
        require_memory(64.0 * first[-1], f"a list of {first[-1]:,} orders", "Tighten [bounds] queue and position.")
        return (
            first,
            np.repeat(states, counts),
            np.arange(first[-1]) - np.repeat(first[:-1] - self.least[place], counts),
        )

    def rows(self, posts: Ints, place: Ints, columns: int) -> sparse.csr_array:
        """The law of the next state after each post-decision state."""
        lengths = np.diff(self.kernel.first)[posts // (self.n_states // self.shape[0])]
        total = int(lengths.sum())
        require_memory(
            40.0 * total,
            f"a matrix of {total:,} transitions",
            "Reduce lead_time, or tighten [bounds] queue, order and position.",
        )
        indptr = np.append(0, np.cumsum(lengths)).astype(np.int32 if total < 2**31 else np.int64)
        indices = np.empty(total, dtype=np.int32)
        data = np.empty(total)
        sweep.fill_rows(self.layout, posts, place, indices, data)
        return sparse.csr_array((data, indices, indptr), shape=(len(posts), columns))
