"""How many threads and how much memory a computation may use."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from mdpcheck.errors import TooLargeError

_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_memory: ContextVar[float | None] = ContextVar("memory", default=None)


@contextmanager
def limited(*, threads: int | None = None, memory: float | None = None) -> Iterator[None]:
    """Hold the code inside to so many threads and bytes. None leaves a limit as it is."""
    held_threads, held_memory = _threads.set(threads or _threads.get()), _memory.set(memory or _memory.get())
    try:
        yield
    finally:
        _threads.reset(held_threads)
        _memory.reset(held_memory)


def thread_count() -> int:
    """The limit in force, or NUMBA_NUM_THREADS, or the cores that this process may run on."""
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return _threads.get() or (int(asked) if asked.isdecimal() else 0) or cores or 1


def memory_limit() -> float:
    """The limit in force, or four fifths of the bytes that are free, within a container's or ulimit's cap."""
    if (limit := _memory.get()) is not None:
        return limit
    import psutil

    free = psutil.virtual_memory().available
    with suppress(OSError, ValueError):
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if hasattr(psutil, "RLIMIT_AS") and (cap := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free = min(free, cap - psutil.Process().memory_info().vms)
    return 0.8 * free


def rough(count: float) -> str:
    """A size for a message, however large."""
    if count < 1e12:
        return f"{round(count):,}"
    return f"10^{math.log10(count):.0f}" if count < 1e300 else "10^300 or more"


def require_memory(needed: float, what: str, mend: str) -> None:
    """Refuse to go on when `what` would take more bytes than the limit."""
    if needed > (limit := memory_limit()):
        size = f"{needed / 1e9:.3g}" if needed < 1e12 else rough(needed // 10**9 if needed < 1e300 else needed)
        raise TooLargeError(
            f"{what} would need about {size} GB of memory, and {limit / 1e9:.3g} GB may be used. {mend}"
        )
