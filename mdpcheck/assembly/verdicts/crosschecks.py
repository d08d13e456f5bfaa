"""The optimal gain again, by methods that share as little as possible with the solver."""

import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy import sparse

from mdpcheck.assembly.mdps.exporting import as_sparse
from mdpcheck.assembly.system.instance import Instance
from mdpcheck.assembly.verdicts.verification import gather_evidence
from mdpcheck.errors import InputError
from mdpcheck.mdp.matrix import MDP
from mdpcheck.mdp.types import ACCURACY, Gain
from mdpcheck.progress import Progress, silent

if TYPE_CHECKING:
    from mdpcheck.assembly.mdps.grid import Grid
    from mdpcheck.assembly.verdicts.evidence import Evidence

SIMULATED_STEPS = 20_000_000
_MOST_STATES = 4000  # pymdptoolbox makes a dense copy of each matrix to validate it
_MOST_TRANSITIONS = 600_000
_LEAST_QUEUE = 4


@dataclass(frozen=True)
class Method:
    name: str
    gain: float | None
    """None if the method was skipped."""
    reference: float | None
    """Our solver's gain on the same model."""
    agrees: bool | None
    """None if the method was skipped, which never counts as agreeing."""
    detail: str
    """The model that it ran on, or why it was skipped."""
    interval: tuple[float, float] | None = None


@dataclass(frozen=True)
class Crosscheck:
    instance: Instance
    optimal: Gain
    methods: tuple[Method, ...]

    @property
    def outcome(self) -> Literal["agree", "disagree", "inconclusive"]:
        votes = {method.agrees for method in self.methods}
        return "disagree" if False in votes else "agree" if True in votes else "inconclusive"

    def to_dict(self) -> dict[str, Any]:
        return {
            "instance": self.instance.to_dict(),
            "outcome": self.outcome,
            "optimal": asdict(self.optimal),
            "methods": [asdict(method) for method in self.methods],
        }


class _Skipped(Exception):
    """A method gave no answer."""


def toolbox_gain(model: MDP, scale: float) -> float:
    """pymdptoolbox's RelativeValueIteration, on the lazy chain so that periodic models converge too."""
    from mdptoolbox.mdp import RelativeValueIteration

    transitions, costs = model.to_arrays()
    lazy = [sparse.csr_matrix(0.9 * matrix + 0.1 * sparse.identity(len(costs))) for matrix in transitions]
    limit = 200_000
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solver = RelativeValueIteration(lazy, -costs / scale, epsilon=ACCURACY / 20, max_iter=limit)
    solver.run()
    if solver.iter >= limit:  # it stops there without a word
        raise _Skipped(f"it had not converged after {limit:,} iterations")
    return -float(solver.average_reward) * scale


def programme_gain(model: MDP, scale: float) -> float:
    """Minimise Σ x(s, a)·cost(s, a) over the occupation measures x, with HiGHS."""
    from scipy.optimize import linprog

    pairs, states = model._matrix.shape
    leaving = sparse.csr_array((np.ones(pairs), np.arange(pairs), model._first), shape=(states, pairs))
    moves = model._matrix * (model._matrix > 2e-9)  # HiGHS would drop these anyway, and leave the rows short
    moves = sparse.diags_array(1 / moves.sum(axis=1)) @ moves
    balance = sparse.vstack([(leaving - moves.T)[1:], np.ones((1, pairs))])  # one balance follows from the rest
    mass = 1000.0  # HiGHS's tolerances are absolute, so a larger total keeps rare states in sight
    options = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9, "time_limit": 30}
    for method in ("highs-ipm", "highs-ds"):
        found = linprog(
            model._reward(None) / scale,
            A_eq=balance,
            b_eq=np.append(np.zeros(states - 1), mass),
            method=method,
            options=options,
        )
        if found.success:
            return float(found.fun) * scale / mass
    raise _Skipped(f"HiGHS found no optimum ({found.message})")


def _small_enough(whole: "Grid") -> tuple["Grid", str] | None:
    """The full MDP if it fits, with a shorter queue if need be; otherwise the reduced one."""
    from mdpcheck.assembly.mdps.grid import Grid

    for grid in (whole, whole.reduced) if whole.full else (whole,):
        per_queue = grid.n_states // (grid.box.queue + 1)
        transitions = per_queue * float(np.mean(grid.most - grid.least + 1)) * grid.terms
        queue = min(grid.box.queue, _MOST_STATES // per_queue - 1, int(_MOST_TRANSITIONS / transitions) - 1)
        if queue >= min(_LEAST_QUEUE, grid.box.queue):
            name = "the full MDP" if grid.full else "the reduced MDP (the full one is too large)"
            if not whole.full:
                name = "the reduced MDP" if whole.production.steps else "the event-level reduced MDP"
            if queue == grid.box.queue:
                return grid, name
            return Grid(
                grid.production, replace(grid.box, queue=queue), grid.full
            ), f"{name} on tighter bounds (queue up to {queue})"
    return None


def _same(gain: float, reference: float, scale: float) -> bool:
    return abs(gain - reference) <= ACCURACY * max(abs(reference), scale)


def _failed(name: str, error: Exception) -> Method:
    """Another tool's failure says nothing about our answer, and must not lose it."""
    cause = " ".join(str(error).split()).rstrip(".")
    return Method(name, None, None, None, f"Skipped: it failed ({type(error).__name__}: {cause}).")


def _solvers(found: "Evidence", progress: Progress) -> list[Method]:
    solvers: dict[str, Callable[[MDP, float], float]] = {"pymdptoolbox": toolbox_gain, "linear-program": programme_gain}
    solved = found.exact_in_time
    if (small := _small_enough(solved.grid)) is None:
        return [
            Method(name, None, None, None, "Skipped: the model is too large, even on tighter bounds.")
            for name in solvers
        ]
    grid, where = small
    try:
        model, ours = as_sparse(grid), grid.solution
    except InputError as error:
        return [_failed(name, error) for name in solvers]
    # Whenever slots decide, their gain is the event-level one, so the same bounds mean the same gain.
    reference = found.result.optimal.gain if grid.box == solved.grid.box else ours.gain.gain
    methods = []
    for name, solver in solvers.items():
        progress(f"running {name}")
        try:
            if not ours.converged:
                raise _Skipped("our solver did not converge on that model")
            gain = solver(model, grid.scale)
            detail = f"On {where}, {len(model.states):,} states."
            methods.append(Method(name, gain, reference, _same(gain, reference, grid.scale), detail))
        except _Skipped as reason:
            methods.append(Method(name, None, None, None, f"Skipped: {reason}."))
        except Exception as error:
            methods.append(_failed(name, error))
    return methods


def _unbounded(found: "Evidence") -> bool:
    """Whether the bounds leave the gain as it is in the real system."""
    return max(found.deciding.truncation_error, found.exact_in_time.truncation_error) <= ACCURACY / 4


def _reference(found: "Evidence") -> tuple[float, str]:
    """Our gain for the system with no bounds, and a remark if that is not the one of the verdict."""
    if _unbounded(found):
        return found.result.optimal.gain, ""
    wide = found.exact_in_time.wide_solution.solution
    return wide.gain.gain, " Held against our solver on wider bounds than the file's."


def _equation_7(found: "Evidence") -> Method:
    myopic, (reference, aside) = found.myopic, _reference(found)
    if not myopic.attains(myopic.orders):
        return Method("equation-7", None, None, None, "Skipped: Eq. (7) is not the cost of the myopic table here.")
    agrees = _same(myopic.equation_7, reference, found.deciding.grid.scale)
    return Method("equation-7", myopic.equation_7, reference, agrees, f"With the whole tail of the queue.{aside}")


def _simulation(found: "Evidence", seed: int, steps: int) -> Method:
    from mdpcheck.assembly.system.simulation import CONFIDENCE, simulate

    wide, (reference, aside) = found.exact_in_time.wide_solution, _reference(found)
    simulated = simulate(found.result.instance, wide.best, wide.grid.positions[0], seed, steps)
    slack = simulated.width / 2 + max(ACCURACY, 10 / steps) * max(reference, wide.grid.scale)
    length = f"about {steps:,} {wide.grid.production.unit}s"
    detail = f"The optimal policy, {length}, seed {seed}, {CONFIDENCE:.1%} confidence.{aside}"
    agrees = abs(simulated.gain - reference) <= slack
    return Method("simulation", simulated.gain, reference, agrees, detail, (simulated.lower, simulated.upper))


def run_crosschecks(
    found: "Evidence", seed: int = 0, steps: int = SIMULATED_STEPS, progress: Progress = silent
) -> Crosscheck:
    others = {"equation-7": partial(_equation_7, found), "simulation": partial(_simulation, found, seed, steps)}
    if not found.result.converged:
        detail = "Skipped: our solver did not converge, so there is nothing to hold it against."
        methods = [Method(name, None, None, None, detail) for name in ("pymdptoolbox", "linear-program", *others)]
        return Crosscheck(found.result.instance, found.result.optimal, tuple(methods))
    methods = _solvers(found, progress)
    for name, method in others.items():
        progress(f"running {name}")
        try:
            methods.append(method())
        except Exception as error:
            methods.append(_failed(name, error))
    return Crosscheck(found.result.instance, found.result.optimal, tuple(methods))


def crosscheck(
    instance: Instance, *, seed: int = 0, steps: int = SIMULATED_STEPS, progress: Progress | None = None
) -> Crosscheck:
    """The optimal gain from pymdptoolbox, a linear program, Eq. (7) and a simulation, each held against ours."""
    if seed < 0 or steps < 100_000:
        raise InputError("the simulation needs a seed of 0 or more and at least 100,000 steps. Raise them.")
    return run_crosschecks(gather_evidence(instance, progress=progress), seed, steps, progress or silent)
