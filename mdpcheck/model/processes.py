"""Computing a model's rows on several forked processes, with the result that one process would give.

A forked process has the model as it stands, whether it came from a file, a notebook or a suite. The parent runs none of
the model's code meanwhile. So if a process meets an error or a side effect, all their work can be dropped, and the
parent does it again itself: the model then behaves as if it had never been anywhere else.
"""

import gc
import io
import os
import pickle
import signal
import sys
import warnings
from array import array
from collections import deque
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import compress
from multiprocessing.connection import Connection, Pipe
from typing import Any, NamedTuple, NoReturn

import numpy as np

from mdpcheck.machine import thread_count
from mdpcheck.model.equality import identity_parts
from mdpcheck.model.policies import Follower
from mdpcheck.model.row_cache import RowSource, RowTable, as_numpy
from mdpcheck.model.side_effects import SideEffects

_MOST_PROCESSES = 8  # the parent could not keep up with more
_COLUMNS = ("owners", "codes", "costs", "outcomes", "lasts_from", "indices", "data")


class NeedsOneProcess(Exception):
    """The model has an error, a side effect, or a state that cannot be sent to another process."""


def can_fork(follower: Follower | None) -> bool:
    """Only Linux forks safely beside system libraries. A policy from outside the model's class is not watched."""
    return sys.platform == "linux" and thread_count() > 1 and (follower is None or follower.rule.source is None)


@cache
def _classes() -> dict[int, type]:
    """Every class, by its address, which a forked process shares. It is filled just before the fork."""
    found: dict[int, type] = {}
    waiting: list[type] = [object]
    for kind in waiting:
        if id(kind) not in found:
            found[id(kind)] = kind
            waiting += type.__subclasses__(kind)
    return found


def _class_at(address: int) -> type:
    return _classes()[address]


class _Pickler(pickle.Pickler):
    """It sends a class by its address, as one from a function or a notebook cannot be found by its name."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type):
            return _class_at, (id(value),)
        return NotImplemented


def _send(connection: Connection, message: object) -> None:
    stream = io.BytesIO()
    _Pickler(stream, pickle.HIGHEST_PROTOCOL).dump(message)
    connection.send_bytes(stream.getbuffer())


class _Reply(NamedTuple):
    """The rows of each state, and all that the process has added to its table for them."""

    rows: list[list[int]]
    is_lasting: list[bool]
    states: list[Hashable]
    actions: list[Hashable]
    ends: "array[int]"
    columns: dict[str, "array[Any]"]


def _reply_to(source: RowSource, follower: Follower | None, unknown: list[Hashable], asked: list[int]) -> _Reply:
    """Number the states that this process has not met, and expand those that are asked for by its own numbers."""
    table = source.table
    for state in unknown:
        table.states[state]
    state_count = len(table.states)
    action_count = len(table.actions)
    row_count = len(table)
    sizes = {name: len(getattr(table, name)) for name in _COLUMNS}
    rows = [source.rows_of(state, follower) for state in asked]
    states = table.states.in_order[state_count:]
    actions = table.actions.in_order[action_count:]
    if identity_parts((*states, *actions)):  # a copy of such a part would not equal it
        raise NeedsOneProcess
    columns = {name: getattr(table, name)[size:] for name, size in sizes.items()}
    is_lasting = [follower is None and source.lasting_rows_of(state) is not None for state in asked]
    return _Reply(rows, is_lasting, states, actions, table.indptr[row_count + 1 :], columns)


def _serve(connection: Connection, source: RowSource, follower: Follower | None) -> NoReturn:
    """The life of a forked process. Whatever goes wrong ends it in silence."""
    try:
        gc.freeze()  # a collection would copy the parent's pages, and might finalise its objects
        effects = SideEffects(source.interpreter.model)
        while (request := connection.recv()) is not None:
            _send(connection, _reply_to(source, follower, *request))
        connection.send(effects.have_occurred())
    finally:
        os._exit(0)


class _Process:
    """The parent's end of one process. Since the fork, each has numbered states, actions and rows in its own way."""

    def __init__(self, identity: int, connection: Connection, table: RowTable) -> None:
        self.identity = identity
        self.connection = connection
        self._table = table
        self._shared_states = len(table.states)
        self._states = array("i", range(len(table.states)))
        """The parent's number for each of the process's. So are the next two."""
        self._actions = array("i", range(len(table.actions)))
        self._rows = array("q", range(len(table)))
        self._own_numbers: dict[int, int] = {}
        self._entries = len(table.data)
        self._asked: list[int] = []
        self.lasting_states: dict[int, list[int]] = {}
        """The rows of each state that it has found to last."""

    def _add_state(self, state: int) -> None:
        self._own_numbers[state] = len(self._states)
        self._states.append(state)

    def ask(self, states: list[int]) -> None:
        self._asked = states
        unknown = [state for state in states if state >= self._shared_states and state not in self._own_numbers]
        for state in unknown:
            self._add_state(state)
        values = [self._table.states.in_order[state] for state in unknown]
        _send(self.connection, (values, [self._own_numbers.get(state, state) for state in states]))

    def answer(self) -> list[list[int]]:
        """Add its new rows to the parent's table, and return the rows of each state that it was asked for."""
        table = self._table
        reply: _Reply = self.connection.recv()
        for value in reply.states:
            self._add_state(table.states[value])
        self._actions.extend(table.actions[action] for action in reply.actions)
        self._rows.extend(range(len(table), len(table) + len(reply.ends)))
        table.indptr.frombytes((as_numpy(reply.ends) + (len(table.data) - self._entries)).tobytes())
        self._entries += len(reply.columns["data"])
        renumbering = {"owners": self._states, "indices": self._states, "codes": self._actions}
        for name, column in reply.columns.items():
            values = np.take(as_numpy(renumbering[name]), as_numpy(column)) if name in renumbering else column
            getattr(table, name).frombytes(values.tobytes())
        renumbered = self._rows.__getitem__
        found = [list(map(renumbered, rows)) for rows in reply.rows]
        self.lasting_states.update(compress(zip(self._asked, found, strict=True), reply.is_lasting))
        return found


@contextmanager
def _exchange() -> Iterator[None]:
    """An exchange fails if no process can be forked, if one has ended, or if a state cannot be pickled."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise NeedsOneProcess from error


class Processes:
    """Forked processes that compute rows, from `start` to `close`. Raises NeedsOneProcess where they cannot."""

    def __init__(self, source: RowSource, follower: Follower | None) -> None:
        self._source = source
        self._follower = follower
        self._first_row = len(source.table)
        self.all: list[_Process] = []
        self.busy: deque[_Process] = deque()
        """Those that have an answer to give, in the order in which they were asked."""
        self.idle: deque[_Process] = deque()

    @_exchange()
    def start(self) -> None:
        _classes.cache_clear()
        _classes()
        for _ in range(min(thread_count(), _MOST_PROCESSES)):
            self._fork()
        self.idle.extend(self.all)

    def _fork(self) -> None:
        """Ctrl-C is for the parent alone, which then ends the processes."""
        ours, theirs = Pipe()
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            with warnings.catch_warnings(action="ignore"):  # about other threads, whose locks the process never takes
                identity = os.fork()
            if identity == 0:
                for connection in (ours, *(process.connection for process in self.all)):
                    connection.close()
                _serve(theirs, self._source, self._follower)
            theirs.close()
            self.all.append(_Process(identity, ours, self._source.table))
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)

    def close(self) -> None:
        for process in self.all:
            process.connection.close()
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(process.identity, signal.SIGKILL)
                os.waitpid(process.identity, 0)
        _classes.cache_clear()

    @_exchange()
    def ask(self, states: list[int]) -> None:
        """Give an idle process a run of states. These share most of their successors."""
        process = self.idle.popleft()
        self.busy.append(process)
        process.ask(states)

    @_exchange()
    def answer(self) -> list[list[int]]:
        """The rows of each state of the oldest run."""
        process = self.busy.popleft()
        self.idle.append(process)
        return process.answer()

    @_exchange()
    def commit(self) -> None:
        """Keep the rows for later builds, unless the model has had a side effect."""
        while self.busy:
            self.answer()
        for process in self.all:
            process.connection.send(None)
        if any(process.connection.recv() for process in self.all):
            raise NeedsOneProcess
        lasting = {state: rows for process in self.all for state, rows in process.lasting_states.items()}
        self._source.remember(range(self._first_row, len(self._source.table)), lasting)
