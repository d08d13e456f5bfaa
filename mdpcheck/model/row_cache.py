"""The rows that Python has computed for one model, kept for its other truncations and for the chains of its policies.

A row is *lasting* if it is the same under all wider bounds, which `watched_bounds` tells. It is then computed once.
Any other row serves only the bounds on which it was computed. A cache lives for one call of `solve` or `verify`.
"""

from array import array
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any, NoReturn, TypeVar

import numpy as np

from mdpcheck.model.base import Model, bounds_of
from mdpcheck.model.interpreter import Interpreter
from mdpcheck.model.policies import Follower
from mdpcheck.model.side_effects import stores_its_bounds
from mdpcheck.model.watched_bounds import Watch

T = TypeVar("T")

_KEPT_SOURCES = 6
_FREE_FAILURES = 100
_FAILURES_FOR_A_SUCCESS = 4


class WatchMisled(Exception):
    """A method may give another result with stand-ins for its bounds than without. The cache has been emptied."""


class Numbering(dict[Hashable, int]):
    """Gives each key a number when it is first looked up."""

    def __init__(self) -> None:
        self.in_order: list[Hashable] = []

    def __missing__(self, key: Hashable) -> int:
        number = len(self.in_order)
        self[key] = number
        self.in_order.append(key)
        return number


class RowTable:
    """Rows, in the order in which they were computed. A row whose cost forbids its action has no entries."""

    def __init__(self) -> None:
        self.states = Numbering()
        self.actions = Numbering()
        self.owners = array("i")
        self.codes = array("i")
        self.costs = array("d")
        self.outcomes = array("i")
        self.lasts_from = array("i")
        """The number of the bounds from which on the row is lasting, or −1."""
        self.indptr = array("q", [0])
        self.indices = array("i")
        self.data = array("d")

    def __len__(self) -> int:
        return len(self.costs)


def as_numpy(values: "array[Any]") -> Any:
    """A view. The array cannot grow for as long as the view is held."""
    return np.frombuffer(values, dtype=values.typecode)


class RowCache:
    """If it does not `remember`, it serves a single build, and computes each row when it is asked for."""

    def __init__(self, *, remember: bool = True) -> None:
        self.remembers = remember
        self.is_watching = remember
        self.may_fork = True
        """Until the model has shown that it needs one process."""
        self.successes = 0
        """How many watched calls have given a result."""
        self.clear()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A result is pickled without it."""
        return RowCache, ()

    def clear(self) -> None:
        self.table = RowTable()
        self.bounds: list[tuple[int, ...]] = []
        """Those on which rows have been computed."""
        self.lasting_rows: defaultdict[int, dict[Hashable, int]] = defaultdict(dict)
        """By state and action."""
        self.lasting_actions: dict[int, tuple[int, list[Hashable]]] = {}
        """By state: the number of the bounds from which on they last, and the actions."""
        self.lasting_states: dict[int, tuple[int, list[int]]] = {}
        """The same with all their rows, for the states whose actions and rows all last."""
        self._sources: dict[tuple[int, ...], RowSource] = {}
        self._interpreter: Interpreter | None = None

    def stop_watching(self) -> NoReturn:
        self.is_watching = False
        self.clear()
        raise WatchMisled

    def source(self, model: Model) -> "RowSource":
        """The rows on this model's bounds. All the models that one cache is given must differ only in those."""
        bounds = tuple(bounds_of(model).values())
        source = self._sources.pop(bounds, None)
        if source is None:
            is_first_reuse = len(self.bounds) == 1 and bool(self.lasting_actions or self.lasting_rows)
            if is_first_reuse and self._interpreter and stores_its_bounds(self._interpreter.model, model):
                self.stop_watching()
            self._interpreter = self._interpreter.on(model) if self._interpreter else Interpreter(model)
            self.bounds.append(bounds)
            source = RowSource(self, self._interpreter)
        self._sources[bounds] = source
        if len(self._sources) > _KEPT_SOURCES:
            del self._sources[next(iter(self._sources))]
        source.look_at_bounds()
        return source


class RowSource:
    """The rows of a model on one set of bounds. States and rows go by their numbers in the table."""

    def __init__(self, cache: RowCache, interpreter: Interpreter) -> None:
        self.table = cache.table
        self.interpreter = interpreter
        self.computed = 0
        """The outcomes of the rows that were not in the cache."""
        self.cache = cache
        self._number = len(cache.bounds) - 1
        self._covers: list[bool] = []
        self._own_rows: defaultdict[int, dict[Hashable, int]] = defaultdict(dict)
        self._own_actions: dict[int, list[Hashable]] = {}
        self._watch = Watch(interpreter.model) if cache.is_watching and cache.bounds[-1] else None
        self._watched = interpreter.on(self._watch.model) if self._watch else interpreter
        self._credit = dict.fromkeys((Interpreter.unchecked_actions, Interpreter.pair), _FREE_FAILURES)
        """How many more watched calls of each method may fail. One that always needs a bound is soon left alone."""

    def look_at_bounds(self) -> None:
        """Note which of the cache's bounds are no wider than these."""
        own = self.cache.bounds[self._number]
        self._covers = [all(map(int.__ge__, own, other)) for other in self.cache.bounds]

    def rows_of(self, state: int, follower: Follower | None) -> list[int]:
        """All of a state's rows, or the one that a policy picks."""
        if follower is None:
            return self.lasting_rows_of(state) or self._all_rows(state)
        indptr = self.table.indptr
        value = self.table.states.in_order[state]
        wish = follower.rule.action(self.interpreter.model, value)
        action = follower.permitted(self.interpreter.model, value, wish, self._actions(state))
        row = self._row(state, action)
        if indptr[row] == indptr[row + 1]:
            raise follower.forbidden_by_cost(self.interpreter, value, action)
        return [row]

    def lasting_rows_of(self, state: int) -> list[int] | None:
        """All of a state's rows, if they are known from bounds that are no wider."""
        lasting = self.cache.lasting_states.get(state)
        return lasting[1] if lasting is not None and self._covers[lasting[0]] else None

    def _all_rows(self, state: int) -> list[int]:
        table = self.table
        rows = []
        has_entries = False
        lasts = True
        for action in self._actions(state):
            row = self._row(state, action)
            rows.append(row)
            has_entries = has_entries or table.indptr[row] < table.indptr[row + 1]
            lasts = lasts and table.lasts_from[row] >= 0
        if not has_entries:
            raise self.interpreter.no_finite_cost(table.states.in_order[state])
        if lasts and state not in self._own_actions and self.cache.remembers:
            self.cache.lasting_states[state] = (self._number, rows)
        return rows

    def remember(self, rows: range, lasting_states: dict[int, list[int]]) -> None:
        """Enter what other processes have computed on these bounds."""
        table = self.table
        if self.cache.remembers:
            for state, own_rows in lasting_states.items():
                if not self.lasting_rows_of(state):
                    self.cache.lasting_states[state] = (self._number, own_rows)
            for row in rows:
                known = self._own_rows if table.lasts_from[row] < 0 else self.cache.lasting_rows
                known[table.owners[row]][table.actions.in_order[table.codes[row]]] = row

    def _actions(self, state: int) -> list[Hashable]:
        lasting = self.cache.lasting_actions.get(state)
        if lasting is not None and self._covers[lasting[0]]:
            return lasting[1]
        if state in self._own_actions:
            return self._own_actions[state]
        value = self.table.states.in_order[state]
        self.interpreter.check_state(value)
        watched = self._if_lasting(Interpreter.unchecked_actions, value)
        actions = watched or self.interpreter.unchecked_actions(value)
        if self._watch and self.cache.is_watching and self.interpreter.meets_singletons(actions):
            self.cache.stop_watching()  # each copy of the model may have made its own, as in a cached_property
        self.interpreter.check_actions(value, actions)
        if watched:
            self.cache.lasting_actions[state] = (self._number, actions)
        elif self.cache.remembers:
            self._own_actions[state] = actions
        return actions

    def _row(self, state: int, action: Hashable) -> int:
        table = self.table
        if known := self.cache.lasting_rows.get(state):
            row = known.get(action)
            if row is not None and self._covers[table.lasts_from[row]]:
                return row
        if (known := self._own_rows.get(state)) and action in known:
            return known[action]

        row = len(table.costs)
        value = table.states.in_order[state]
        pair = self._if_lasting(Interpreter.pair, value, action, table.states)
        if pair is not None:
            self.cache.lasting_rows[state][action] = row
            table.lasts_from.append(self._number)
        else:
            pair = self.interpreter.pair(value, action, table.states)
            table.lasts_from.append(-1)
            if self.cache.remembers:
                self._own_rows[state][action] = row
        _, weights, cost, outcomes = pair
        table.owners.append(state)
        table.codes.append(table.actions[action])
        table.costs.append(cost)
        table.outcomes.append(outcomes)
        table.indices.extend(weights)  # type: ignore[arg-type]
        table.data.extend(weights.values())
        table.indptr.append(len(table.data))
        self.computed += outcomes
        return row

    def _if_lasting(self, method: Callable[..., T], *arguments: Any) -> T | None:
        """The result of a method of the interpreter, if it is known to be the same under all wider bounds."""
        cache = self.cache
        if self._watch is None or not cache.is_watching or self._credit[method] <= 0:
            return None
        result = self._watch.attempt(method, self._watched, *arguments)
        if result is None:
            self._credit[method] -= 1
            cache.is_watching = not self._watch.is_spoilt
            return None
        self._credit[method] += _FAILURES_FOR_A_SUCCESS
        cache.successes += 1
        # `type` sees a stand-in without asking it, so ever rarer calls are repeated with the true bounds.
        if cache.successes.bit_count() <= 2 and method(self.interpreter, *arguments) != result:
            cache.stop_watching()
        return result
