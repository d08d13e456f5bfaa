"""Rows that are kept from other bounds, or computed on other processes, are those of a plain build."""

import logging
import os
import sys
import warnings
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, lru_cache

import numpy as np
import pytest
from builds import everything

import mdpcheck
from mdpcheck.machine import limited
from mdpcheck.model import processes, search
from mdpcheck.model.base import with_bounds
from mdpcheck.model.builder import build
from mdpcheck.model.policies import Follower, Rule
from mdpcheck.model.row_cache import RowCache


class Line(mdpcheck.Model):
    longest: int = mdpcheck.bound(6)

    def initial(self):
        return 0

    def actions(self, jobs):
        return ["slow", "fast"]

    def step(self, jobs, speed):
        yield 0.4, self.after_arrival(jobs), jobs
        yield 0.6, max(jobs - 1 - (speed == "fast"), 0), speed == "fast"

    def after_arrival(self, jobs):
        return min(jobs + 1, self.longest)

    @cached_property
    def last_but_one(self):
        return self.longest - 1

    @cached_property
    def successors(self):
        return [*range(1, self.longest + 1), self.longest]

    @lru_cache  # noqa: B019
    def room(self):
        return self.longest


def caught(model, jobs):
    try:
        return min(jobs + 1, 2 * model.longest // 2)
    except BaseException:
        return 0


USES = {
    "min": lambda model, jobs: min(jobs + 1, model.longest),
    "min, reversed": lambda model, jobs: min(model.longest, jobs + 1),
    "less": lambda model, jobs: jobs + (jobs < model.longest),
    "at most": lambda model, jobs: jobs + (jobs + 0.5 <= model.longest),
    "at least": lambda model, jobs: jobs if jobs >= model.longest else jobs + 1,
    "equal": lambda model, jobs: 0 if jobs == model.longest else jobs + 1,
    "unequal": lambda model, jobs: jobs + 1 if jobs != model.longest else 0,
    "room left": lambda model, jobs: jobs + min(3, model.longest - jobs),
    "negated": lambda model, jobs: jobs + (jobs - model.longest < 0),
    "modulo": lambda model, jobs: (jobs + 1) % model.longest,
    "half": lambda model, jobs: min(jobs + 1, model.longest // 2),
    "range": lambda model, jobs: jobs + (jobs in range(model.longest)),
    "numpy": lambda model, jobs: int(np.minimum(jobs + 1, model.longest)),
    "numpy scalar": lambda model, jobs: int(min(np.int64(jobs + 1), model.longest)),
    "array": lambda model, jobs: int(np.array([jobs + 1, model.longest]).min()),
    "cached sum": lambda model, jobs: jobs + (jobs <= model.last_but_one),
    "cached table": lambda model, jobs: model.successors[jobs],
    "cached method": lambda model, jobs: min(jobs + 1, model.room()),
    "isinstance": lambda model, jobs: min(jobs + 1, model.longest) if isinstance(model.longest, int) else 0,
    "type": lambda model, jobs: min(jobs + 1, model.longest) if type(model.longest) is int else 0,
    "caught": caught,
}


@pytest.mark.parametrize("use", USES)
def test_a_cache_changes_no_row_however_the_bound_is_used(use):
    model = type("Used", (Line,), {"after_arrival": USES[use]})()
    follower = Follower(Rule("fast near the bound", lambda model, jobs: "fast" if jobs > model.longest - 3 else "slow"))
    cache = RowCache()
    for longest in (6, 12, 7, 4, 12, 30):
        bounded = with_bounds(model, {"longest": longest})
        for each in (None, follower):
            assert everything(build(bounded, each, cache=cache)) == everything(build(bounded, each))


@pytest.mark.parametrize("is_offered", [lambda model: True, lambda model: model.longest // 2 > 3])
def test_a_late_sentinel_that_each_copy_of_the_model_makes_is_recognised(is_offered):
    class Clearing(mdpcheck.Model):
        longest: int = mdpcheck.bound(30)
        level: int = 1

        @cached_property
        def clear(self):
            return object()

        def initial(self):
            return 0

        def actions(self, jobs):
            return ["wait", self.clear] if jobs == self.level and is_offered(self) else ["wait"]

        def step(self, jobs, action):
            yield 0.45, 0 if action is self.clear else min(jobs + 1, self.longest), jobs
            yield 0.55, max(jobs - 1, 0), jobs

    for level in range(1, 30):
        model = Clearing(level=level)
        assert everything(build(model, cache=RowCache())) == everything(build(model))


STORING = """import mdpcheck
STORE = {{"longest": 4}}

class Queue(mdpcheck.Model):
    longest: int = mdpcheck.bound(4)
    def initial(self):
        {in_initial}
        return 0
    def actions(self, jobs):
        {in_actions}
        return [0]
    def step(self, jobs, action):
        yield 0.4, min(jobs + 1, {read}), jobs
        yield 0.6, max(jobs - 1, 0), jobs
"""


@pytest.mark.parametrize(
    ("in_initial", "in_actions", "read"),
    [
        ("STORE['longest'] = self.longest", "pass", "STORE['longest']"),
        ("pass", "STORE['longest'] = self.longest", "STORE['longest']"),
        ("STORE['model'] = self", "pass", "STORE['model'].longest"),
    ],
)
def test_a_bound_that_is_handed_on_in_a_global_is_still_widened(tmp_path, in_initial, in_actions, read):
    (tmp_path / "storing.py").write_text(STORING.format(in_initial=in_initial, in_actions=in_actions, read=read))
    mean_of_geometric_law = (2 / 3) / (1 - 2 / 3)
    assert mdpcheck.solve(tmp_path / "storing.py").gain == pytest.approx(mean_of_geometric_law)


def test_only_the_rows_at_the_bound_and_beyond_are_computed_again():
    cache = RowCache()
    build(Line(longest=100), cache=cache)
    build(Line(longest=110), cache=cache)
    assert list(cache.table.owners[2 * 101 :: 2]) == list(range(100, 111))


def grid(visit=lambda state: None):
    """A model of local classes, which cannot be pickled by name."""

    class Side(Enum):
        LEFT = 0
        RIGHT = 1

    @dataclass(frozen=True)
    class Lines:
        left: int
        right: int
        last: Side | None

    class Grid(mdpcheck.Model):
        longest: int = mdpcheck.bound(12)

        def initial(self):
            return Lines(0, 0, None)

        def actions(self, s):
            visit(s)
            return [*Side, None]

        def events(self, s, side):
            left = min(s.left + (side is Side.LEFT), self.longest)
            right = min(s.right + (side is Side.RIGHT), self.longest)
            yield 1, Lines(left, right, side), np.inf if side is None and s.left else 0.5
            yield 0.7, Lines(max(s.left - 1, 0), s.right, s.last), 0

    return Grid()


@pytest.fixture
def commits(monkeypatch):
    """Fork even for a small model, and list the times that the work of the processes is kept."""
    if sys.platform != "linux":
        pytest.skip("only Linux forks")
    kept = []
    commit = processes.Processes.commit
    monkeypatch.setattr(search, "WORTH_FORKING", 50)
    monkeypatch.setattr(search, "_WORTH_A_ROUND", 5)
    monkeypatch.setattr(processes.Processes, "commit", lambda self: kept.append(commit(self)))
    return kept


def built_on(threads, model, **options):
    with limited(threads=threads):
        return everything(build(model, compile=False, **options))


def test_three_processes_give_what_one_gives(commits):
    model = grid()
    cache = RowCache()
    for longest in (12, 20, 15):
        bounded = with_bounds(model, {"longest": longest})
        assert built_on(3, bounded, cache=cache) == built_on(1, bounded)
    assert commits


def test_a_sentinel_in_a_late_state_is_not_copied(commits):
    closed = object()

    class Closing(type(grid())):
        def events(self, s, side):
            if s is not closed:
                yield from super().events(s, side)
            if s is closed or s.left == 11:
                yield 1, closed, 0

    assert built_on(2, Closing()) == built_on(1, Closing())
    assert not commits


@pytest.mark.parametrize("effect", ["list", "print", "file", "warning", "log", "random"])
def test_a_side_effect_in_a_late_state_happens_as_in_one_process(effect, commits, capfd, caplog, tmp_path):
    visited = []
    path = str(tmp_path / "visited")

    def visit(state):
        if state.left + state.right < 20:
            return
        if effect == "list":
            visited.append(state.left)
        elif effect == "print":
            print(state.left)
        elif effect == "file":
            with open(path, "a") as file:
                print(state.left, file=file)
        elif effect == "warning":
            warnings.warn(str(state.left), stacklevel=1)
        elif effect == "log":
            logging.getLogger("model").warning(state.left)
        else:
            np.random.random()

    model = grid(visit)

    def effects_on(threads):
        visited.clear()
        caplog.clear()
        (tmp_path / "visited").write_text("")
        np.random.seed(0)
        with warnings.catch_warnings(record=True, action="always") as caught:
            rows = built_on(threads, model)
        seen = [visited[:], capfd.readouterr().out, (tmp_path / "visited").read_text(), caplog.messages]
        return rows, seen, [str(each.message) for each in caught], np.random.random()

    assert effects_on(2) == effects_on(1)
    assert not commits


def test_the_first_error_is_raised_and_no_process_is_left(commits, monkeypatch):
    forked = []
    fork = os.fork
    monkeypatch.setattr(os, "fork", lambda: forked.append(fork()) or forked[-1])
    messages = []
    for threads in (1, 2):
        with pytest.raises(mdpcheck.InputError, match="ZeroDivisionError") as error:
            built_on(threads, grid(lambda state: 1 / (20 - state.left - state.right)))
        messages.append(str(error.value))
    assert messages[0] == messages[1]
    assert len(forked) == 2
    for process in forked:
        with pytest.raises(ChildProcessError):
            os.waitpid(process, os.WNOHANG)
