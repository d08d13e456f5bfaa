"""Compiling loops, and running them on several threads.

The loops release the interpreter's lock and run on plain Python threads. Numba's own thread pool would
take several times longer to compile, and is not safe in a forked process or beside Dask's threads.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar, cast

import numba

from mdpcheck.machine import thread_count

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

_WORK_PER_THREAD = 300_000  # fewer multiplications than this finish before a thread has woken


def compiled(function: F) -> F:
    """Compile on first call, and cache on disk where there is a place to write."""
    # Reordered sums vectorise, and the allowance for rounding holds for any order.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "nnan"}}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(F, numba.njit(**options)(function))


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """Keyed by process, because threads do not survive a fork."""
    return ThreadPoolExecutor(threads, thread_name_prefix="mdpcheck")


def in_parallel(loop: Callable[..., T], tasks: int, work: float, *arguments: Any) -> list[T]:
    """Call loop(*arguments, start, stop) on consecutive shares of range(tasks)."""
    threads = thread_count()
    shares = max(1, min(threads, tasks, int(work / _WORK_PER_THREAD)))
    cuts = [tasks * share // shares for share in range(shares + 1)]
    others = [_pool(os.getpid(), threads).submit(loop, *arguments, *cuts[i : i + 2]) for i in range(1, shares)]
    return [loop(*arguments, 0, cuts[1]), *(other.result() for other in others)]
