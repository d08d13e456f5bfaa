"""Where a candidate and the optimum differ: the states, a readable view of them, and a way to the worst."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mdpcheck.assembly.system.candidates import Policy, State
from mdpcheck.assembly.system.instance import Instance
from mdpcheck.assembly.verdicts.preparation import Choice
from mdpcheck.assembly.verdicts.verification import gather_evidence
from mdpcheck.assembly.verdicts.witness import policy_graph, witness
from mdpcheck.errors import InputError, suggest
from mdpcheck.files import PathLike, write_csv
from mdpcheck.mdp.types import Floats, Ints, Kind, Mask
from mdpcheck.progress import Progress

if TYPE_CHECKING:
    import networkx

    from mdpcheck.assembly.verdicts.evidence import Evidence

DIFFERING = ("recurrent", "transient")
KINDS = (*DIFFERING, "tied", "bound-limited")
_CHUNK = 2**16


def require_kinds(kinds: Collection[str]) -> None:
    for kind in kinds:
        if kind not in KINDS:
            raise InputError(f"{kind} is not a kind of state. {suggest(kind, KINDS)}")


@dataclass(frozen=True)
class Difference:
    """One state, or with `states` above 1, that many states which differ only in their pipelines."""

    state: State
    kind: str
    """recurrent (refutes the candidate), transient, tied or bound-limited."""
    candidate_order: int
    optimal_orders: tuple[int, ...]
    regret: float
    probability: float
    share: float
    """Probability × regret: this part of the candidate's excess cost."""
    states: int = 1

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"state": self.state._asdict()}


class Diff:
    """The comparison behind a verification, state by state."""

    def __init__(self, found: "Evidence") -> None:
        self.verification = found.result
        self.excess = found.result.excess
        """The candidate's gain less the optimal one. The shares add up to it."""
        self._evidence, self._solved, self._grid = found, found.deciding, found.deciding.grid
        self._judged = found.deciding.judged[0]
        self._comparison = self._judged.comparison

    def __repr__(self) -> str:
        return f"<Diff: {self.verification.summary}>"

    def _select(self, kinds: Collection[str], queues: Collection[int] | None) -> tuple[Ints, Floats, Floats, Floats]:
        require_kinds(kinds)
        chosen = np.array([kind.label in kinds for kind in Kind])[self._comparison.kinds]
        if queues is not None:
            count = self._grid.box.queue + 1
            chosen.reshape(count, -1)[[queue not in queues for queue in range(count)]] = False
        return self._comparison.ranked(np.flatnonzero(chosen))

    @cached_property
    def _all_shares(self) -> float:
        """The excess as a sum of regrets, which keeps its digits where the two gains are close."""
        return float(self._select(["recurrent"], None)[3].sum())

    def _part(self, share: float) -> float:
        return share / self._all_shares if self._all_shares else 0.0

    def _optimal(self, states: Ints) -> Mask:
        """By (state, order)."""
        optimal = np.empty((len(states), self._grid.most.max() + 1), dtype=bool)
        for start in range(0, len(states), _CHUNK):
            q = self._grid.q_values(self._solved.solution, states[start : start + _CHUNK])
            optimal[start : start + _CHUNK] = q <= q.min(axis=1, keepdims=True) + self._comparison.tolerance
        return optimal

    def _wished(self, states: Ints) -> Ints:
        return self._grid.pick(self._judged.wishes, states)

    def _rows(self, states: Ints, *numbers: Floats | Ints, physical: bool = True) -> Iterator[Difference]:
        labels = [kind.label for kind in Kind]
        for start in range(0, len(states), _CHUNK):
            part = states[start : start + _CHUNK]
            sets, which = np.unique(self._optimal(part), axis=0, return_inverse=True)
            orders = [tuple(np.flatnonzero(row).tolist()) for row in sets]
            yield from map(
                Difference,
                self._grid.labels(part, physical),
                (labels[kind] for kind in self._comparison.kinds[part].tolist()),
                self._wished(part).tolist(),
                (orders[index] for index in which.ravel().tolist()),
                *(column[start : start + _CHUNK].tolist() for column in numbers),
            )

    def states(self, kinds: Collection[str] = DIFFERING, queues: Collection[int] | None = None) -> Iterator[Difference]:
        """The states of these kinds and queue lengths, largest share of the excess first."""
        return self._rows(*self._select(kinds, queues))

    @cached_property
    def differences(self) -> tuple[Difference, ...]:
        """Every recurrent and transient state in which another order is better, largest share first."""
        return tuple(self.states())

    def groups(self, kinds: Collection[str] = DIFFERING, queues: Collection[int] | None = None) -> list[Difference]:
        """The states by (queue, phase, position), merged wherever their kind and orders agree."""
        states, regret, probability, share = self._select(kinds, queues)
        if not len(states):
            return []
        keys = [states // self._grid.shape[2], self._comparison.kinds[states], self._wished(states)]
        keys += list(np.packbits(self._optimal(states), axis=1).T)
        order = np.lexsort(keys)  # stable, so each group begins with its highest-ranked state
        starts = np.flatnonzero(np.append(True, np.any([np.diff(key[order]) != 0 for key in keys], axis=0)))
        probability, share = (np.add.reduceat(column[order], starts) for column in (probability, share))
        columns = (np.maximum.reduceat(regret[order], starts), probability, share, np.diff(starts, append=len(order)))
        rank = np.lexsort((order[starts], -share))
        return list(self._rows(states[order[starts]][rank], *(column[rank] for column in columns), physical=False))

    @cached_property
    def witness(self) -> tuple[str, ...]:
        """The shortest sequence of events from the empty system to the worst state that the candidate reaches."""
        reached = self._comparison.run.orbit.states
        differing = reached[np.isin(self._comparison.kinds[reached], [Kind.RECURRENT, Kind.TRANSIENT])]
        if not len(differing):
            return ()
        ranked: list[Any] = [column[:1] for column in self._comparison.ranked(differing)]
        worst = next(self._rows(*ranked))
        return tuple(witness(self._solved, int(ranked[0][0]), worst.optimal_orders, worst.regret))

    def q_values(
        self, queue: int, position: int, *, phase: int = 0, pipeline: Collection[int] | None = None
    ) -> dict[int, float]:
        """Q(state, order) − min Q(state, ·) for each allowed order. The pipeline is empty unless given."""
        grid = self._grid
        due = [0] * grid.depth if pipeline is None else list(pipeline)
        if len(due) != grid.depth:
            raise InputError(f"the pipeline has {grid.depth} entries in this model, not {len(due)}. Give that many.")
        limits = [("queue", queue, 0, grid.box.queue), ("phase", phase, 0, grid.kernel.phases - 1)]
        limits += [("position", position, grid.positions[0], grid.box.high)]
        for name, value, low, high in limits + [("pipeline entry", entry, 0, grid.digits - 1) for entry in due]:
            if not low <= value <= high:
                raise InputError(f"the {name} {value} is outside the model. Give one from {low} to {high}.")
        state = (queue * grid.kernel.phases + phase) * grid.shape[1] + position - grid.positions[0]
        for entry in due:
            state = state * grid.digits + entry
        q = grid.q_values(self._solved.solution, np.array([state]))[0]
        return {order: float(value - q.min()) for order, value in enumerate(q) if np.isfinite(value)}

    def graph(self) -> "networkx.DiGraph":
        """The candidate's recurrent moves between (queue, position) points, as in the paper's Figure 2."""
        return policy_graph(self._evidence.exact_in_time)

    def save(self, path: PathLike, kinds: Collection[str] = KINDS, queues: Collection[int] | None = None) -> None:
        """Write the states as CSV; by default all that do not simply agree."""

        def cells(row: Difference) -> list[object]:
            due, best = (" ".join(map(str, orders or ())) for orders in (row.state.pipeline, row.optimal_orders))
            return [*row.state[:4], due, row.kind, row.candidate_order, best, row.regret, row.probability, row.share]

        header = [*State._fields, "kind", "candidate_order", "optimal_orders", "regret", "probability", "share"]
        write_csv(path, header, map(cells, self.states(kinds, queues)))

    def to_dict(self, kinds: Collection[str] = DIFFERING, queues: Collection[int] | None = None) -> dict[str, Any]:
        """What --json prints: the verification's keys, the differences and the witness."""
        rows = [row.to_dict() for row in self.states(kinds, queues)]
        return self.verification.to_dict() | {"differences": rows, "witness": list(self.witness)}

    @cached_property
    def _cells(self) -> "Cells":
        grid, found, use = self._grid, self._comparison, self._judged.use
        limited = (found.kinds == int(Kind.BOUND_LIMITED)).reshape(grid.shape)
        regret = -np.where(limited, 0, found.margins.reshape(grid.shape)).min(axis=2)
        regret[regret <= found.tolerance] = 0
        probability, visited = np.zeros(grid.shape[:2]), np.zeros(grid.shape[:2], dtype=bool)
        np.add.at(probability, (use.line, use.position - grid.positions[0]), use.probability)
        visited[use.line, use.position - grid.positions[0]] = True

        def usual(line: Ints, after: Ints, chance: Floats) -> Floats:
            mass = np.bincount(line, chance, grid.shape[0])
            return np.bincount(line, chance * after, grid.shape[0]) / np.where(mass > 0, mass, np.nan)

        levels = [
            usual(each.line, each.position + each.order, each.probability) for each in (use, self._solved.reduced.use)
        ]
        tables: tuple[Any, ...] = (regret, probability, visited, limited.all(axis=2), *levels)
        return Cells(grid.positions, *(table.reshape(-1, grid.kernel.phases, *table.shape[1:]) for table in tables))


@dataclass(frozen=True)
class Cells:
    """For drawing. By (queue, phase, position): the largest regret over the pipelines, and where the candidate goes."""

    positions: Ints
    regret: Floats
    probability: Floats
    visited: Mask
    limited: Mask
    candidate_level: Floats
    """By (queue, phase): the mean position after ordering, for a policy that is no table."""
    optimal_level: Floats


def diff(
    instance: Instance,
    policy: Policy = "myopic",
    *,
    mdp: Choice = "auto",
    max_sweeps: int | None = None,
    progress: Progress | None = None,
) -> Diff:
    """Verify a policy, and keep what is needed to see where it parts from the optimum.

    >>> from mdpcheck import load
    >>> worst = diff(load("case1"), "fixed").groups()[0]
    >>> worst.state.queue, worst.state.position, worst.candidate_order, worst.optimal_orders
    (0, 3, 2, (1,))
    """
    return Diff(gather_evidence(instance, policy, max_sweeps, progress, mdp))
