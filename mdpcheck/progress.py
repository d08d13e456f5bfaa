"""Telling the user how far long work has come. A Progress is any function that takes a line of text."""

import time
from collections.abc import Callable, Collection, Iterator
from typing import TypeVar

T = TypeVar("T")
Progress = Callable[[str], None]

_QUIET_SECONDS = 0.2


def silent(message: str) -> None:
    """The Progress that reports nothing."""


def time_left(seconds: float) -> str:
    """
    >>> time_left(41.2), time_left(400)
    ('about 41 s left', 'about 7 min left')
    """
    if seconds < 100:
        return f"about {max(seconds, 1):.0f} s left"
    return f"about {seconds / 60:.0f} min left"


class Report(str):
    """A line of progress that knows what share of its stage is done, so that a terminal can draw a bar."""

    share: float | None = None


class Countdown:
    """Reports work of a known size, with the time left at its pace so far. It is cheap to call often."""

    def __init__(self, progress: Progress, what: str, total: float) -> None:
        self._progress = progress
        self._what = what
        self._total = total
        self._started = self._reported = time.monotonic()
        progress(what)

    def reached(self, done: float) -> None:
        now = time.monotonic()
        if done > 0 and now - self._reported > _QUIET_SECONDS:
            self._reported = now
            share = min(done / self._total, 1)
            report = Report(f"{self._what}: {share:.0%}, {time_left((now - self._started) * (1 / share - 1))}")
            report.share = share
            self._progress(report)


def counted(items: Collection[T], progress: Progress, what: str) -> Iterator[T]:
    """The items, with a countdown as they are taken."""
    countdown = Countdown(progress, what, len(items))
    for done, item in enumerate(items):
        countdown.reached(done)
        yield item
