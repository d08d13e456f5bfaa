"""From a model to its matrix: a breadth-first search over all that the initial state can reach.

It begins in the interpreter, so a small model is done before a compiler would have started. Once the model proves
large, the same methods are compiled and the search starts again. Both searches give the same states, actions, numbers
and count of outcomes, in the same order. A model that cannot be compiled carries on in the interpreter,
on every core.
"""

import math
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from scipy import sparse

from mdpcheck.display import sentence
from mdpcheck.errors import InputError, TooLargeError
from mdpcheck.mdp.matrix import MDP
from mdpcheck.mdp.types import Floats, Ints
from mdpcheck.model.base import Model, changes_by_period, criterion_of, in_continuous_time
from mdpcheck.model.compiler.kinds import DISAGREEMENT, NotCompilable
from mdpcheck.model.compiler.programs import Translation
from mdpcheck.model.faults import ModelError
from mdpcheck.model.interpreter import Interpreter, Pair
from mdpcheck.model.labels import Labels
from mdpcheck.model.periods import build_by_period, terminal_costs
from mdpcheck.model.policies import Follower, Forbidden, Undefined
from mdpcheck.model.restarts import restarted
from mdpcheck.model.row_cache import RowCache, WatchMisled
from mdpcheck.model.rows import Rows, pairs_of
from mdpcheck.model.search import Search
from mdpcheck.progress import Progress, silent

WORTH_COMPILING = 80_000
"""Outcomes, over all builds of a class. The interpreter gives about this many in the time that compiling takes."""
_WORTH_TRANSLATING = 10_000  # the same for one build, where the machine code is likely to be at hand
_WORTH_A_ROUND = 100  # a compiled search pays for each layer of states, so it gains nothing on a narrow model
_LARGE = 1_200_000  # from here on it is worth saying why a model runs uncompiled
_SPOT_CHECKS = 40
_IDLE = 1 / 16

# What the earlier builds of each class have shown. It decides only whether to try the compiler.
_earlier_outcomes: WeakKeyDictionary[type, int] = WeakKeyDictionary()
_have_disagreed: WeakSet[type] = WeakSet()


@dataclass(frozen=True)
class Built:
    mdp: MDP
    rate: float = 1.0
    """Steps in a unit of time. Costs are rates, so only relative values need dividing by it."""
    outcomes: int = 0
    """How many the model's methods gave, which measures the work."""
    compiled: bool = False
    follower: Follower | None = None
    """The policy whose chain it is, if it is not the whole MDP."""
    plain: "Built | None" = None
    """Under a discount or a horizon, `mdp` restarts. This is what it was made from, if all periods are alike."""


def build(
    model: Model,
    follower: Follower | None = None,
    progress: Progress = silent,
    *,
    compile: bool | None = None,
    cache: RowCache | None = None,
) -> Built:
    """The model's MDP or, with a follower, the chain of that one policy.

    Under a discount or a horizon it is the restarting MDP, whose gain is the value of the initial state. `compile`
    overrules the choice of builder. A `cache` shares rows between builds that differ only in their bounds or their
    policy, and changes no result.
    """
    criterion = criterion_of(model)
    if criterion.horizon is None:
        plain = build_plain(model, follower, progress, compile, cache)
        return plain if criterion.is_average else _restarting(model, plain, None)
    if not changes_by_period(type(model)) and not (follower and follower.rule.changes_by_period):
        terminal = None
        with suppress(TooLargeError, ModelError):  # perhaps only in states that lie beyond the horizon
            plain = build_plain(model, follower, progress, compile, cache)
            terminal = terminal_costs(model, plain.mdp.states)
        if terminal is not None and np.isfinite(terminal).all():
            return _restarting(model, plain, terminal)
    mdp, outcomes = build_by_period(model, criterion.horizon, follower, progress)
    return Built(mdp, mdp.core.steps, outcomes, follower=follower)


def _restarting(model: Model, plain: Built, terminal: Floats | None) -> Built:
    mdp = restarted(plain.mdp, criterion_of(model), model.objective, rate=plain.rate, terminal=terminal)
    return replace(plain, mdp=mdp, rate=mdp.core.steps, plain=plain)


def build_plain(
    model: Model, follower: Follower | None, progress: Progress, compile: bool | None, cache: RowCache | None
) -> Built:
    """The same with no regard to the criterion."""
    cache = cache or RowCache(remember=False)
    try:
        built = _build(Search(cache.source(model), follower, progress), model, follower, progress, compile)
    except WatchMisled:
        return build_plain(model, follower, progress, compile, cache)
    _earlier_outcomes[type(model)] = _earlier_outcomes.get(type(model), 0) + built.outcomes
    return built


def _build(search: Search, model: Model, follower: Follower | None, progress: Progress, compile: bool | None) -> Built:
    enough = max(_WORTH_TRANSLATING, WORTH_COMPILING - _earlier_outcomes.get(type(model), 0))

    def is_large() -> bool:
        is_wide = search.outcomes_waiting > _WORTH_A_ROUND
        return search.outcomes_in_sight > (enough if is_wide else _LARGE)

    search.run(lambda: compile is not None or is_large())
    obstacle = ""
    if compile or (compile is None and not search.is_finished):
        try:
            return _build_compiled(model, search.initial, follower, progress)
        except NotCompilable as error:
            obstacle = f"{type(model).__name__} runs uncompiled, and so slowly. {sentence(str(error))}"

    unsaid = [obstacle] if obstacle else []

    def say_why_it_is_slow() -> None:
        if unsaid and search.outcomes_in_sight > _LARGE:
            progress(unsaid.pop())

    search.finish(say_why_it_is_slow)
    rows = search.rows()
    notes = (obstacle,) if obstacle and (compile or rows.outcomes > _LARGE) else ()
    return _finished(rows, model, follower, notes)


def _build_compiled(model: Model, initial: Hashable, follower: Follower | None, progress: Progress) -> Built:
    if type(model) in _have_disagreed:
        raise NotCompilable(DISAGREEMENT)
    translation = Translation.of(model, initial, follows=follower is not None)
    from mdpcheck.model.compiler.search import search_compiled  # only now are LLVM and Numba worth their import

    rows = search_compiled(translation, initial, follower, progress)
    built = replace(_finished(rows, model, follower), compiled=True)
    if not confirm_rows(model, built, _spread(rows)):
        raise NotCompilable(DISAGREEMENT)
    return built


def _spread(rows: Rows) -> Ints:
    """States from all over the model, with those at which a field or a cost is extreme."""
    table = rows.states.rows
    evenly = np.linspace(0, len(table) - 1, min(_SPOT_CHECKS, math.isqrt(len(table)) // 8 + 2)).astype(np.int64)
    by_cost = np.searchsorted(rows.first, [rows.costs.argmin(), rows.costs.argmax()], "right") - 1
    return np.concatenate([evenly, by_cost, table.argmin(axis=0), table.argmax(axis=0)])


def confirm_rows(model: Model, built: Built, states: Ints) -> bool:
    """Run these states of a compiled build again in Python, and return whether their rows agree to the last bit.

    `model` is the one that was built, with the same bounds, and `states` are places in `built.mdp.states`. An
    interpreted build agrees without a run. After a disagreement, `build` interprets every model of that class.
    """
    if not built.compiled or not len(states):
        return True
    if built.plain is not None:
        return confirm_rows(model, built.plain, np.asarray(states) % len(built.plain.mdp.states))
    with suppress(InputError, Forbidden, Undefined):  # the interpreted build will raise it where it belongs
        if _has_rows(built, np.unique(states), Interpreter(model)):
            return True
    _have_disagreed.add(type(model))
    return False


def _has_rows(built: Built, places: Ints, interpreter: Interpreter) -> bool:
    """Whether these states have the interpreter's pairs. The order within a row does not matter: SciPy may sort it."""
    mdp = built.mdp
    states = Labels.of(mdp.states)
    pairs: list[Pair] = []
    numbers: list[int] = []
    for place, state in zip(places, states.take(places), strict=True):
        own = pairs_of(interpreter, built.follower, state)
        if mdp.actions(place) != [pair.action for pair in own]:
            return False
        pairs += own
        numbers += range(mdp._first[place], mdp._first[place + 1])
    rows = mdp._matrix[numbers]
    distinct, which = np.unique(rows.indices, return_inverse=True)
    successors = states.take(distinct)
    found = zip(map(successors.__getitem__, which.tolist()), rows.data.tolist(), strict=True)
    for pair, length in zip(pairs, np.diff(rows.indptr).tolist(), strict=True):
        row = dict(islice(found, length))
        expected = {successor: weight / built.rate for successor, weight in pair.weights.items()}
        if interpreter.continuous:  # the chance of staying is what the others leave
            state = next(iter(expected))
            expected[state] = row.get(state, math.nan)
        if row != expected:
            return False
    return mdp._rewards["cost"][numbers].tolist() == [pair.cost for pair in pairs]


def _finished(rows: Rows, model: Model, follower: Follower | None, notes: tuple[str, ...] = ()) -> Built:
    rate = _uniformise(rows) if in_continuous_time(model) else 1.0
    indptr = rows.indptr.astype(np.int32) if len(rows.data) < 2**31 else rows.indptr
    matrix = sparse.csr_array((rows.data, rows.indices, indptr), shape=(len(rows.costs), len(rows.states)))
    mdp = MDP(rows.states, 0, notes, rows.first, matrix, {"cost": rows.costs}, rows.codes, list(rows.actions))
    return Built(mdp, rate, rows.outcomes, follower=follower)


def _uniformise(rows: Rows) -> float:
    """Turn rates into probabilities, in place, and return the common rate. A row's first entry is the state itself.

    The rate is a little above the largest, so that every state may stay put and no chain is periodic.
    """
    itself = rows.indptr[:-1]
    rows.data[itself] = 0
    leaving = np.add.reduceat(rows.data, itself)
    rate = float(leaving.max()) * (1 + _IDLE) or 1.0
    rows.data[itself] = rate - leaving
    np.divide(rows.data, rate, out=rows.data)
    return rate
