"""Compiling loops, and running them on several threads.

The loops release the interpreter's lock and run on plain Python threads. Numba's own thread pool would
take several times longer to compile, and is not safe in a forked process or beside Dask's threads.
"""

import math
import os
import pickle
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar, cast

from mdpcheck.machine import asked_threads, thread_count

asked_threads()  # a bad value would stop the next import, with a message that does not name it

import numba  # noqa: E402
from numba.core import caching, serialize  # noqa: E402
from numba.core.runtime import rtsys  # noqa: E402

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

_WORK_PER_THREAD = 300_000  # fewer multiplications than this finish before a thread has woken
_WORK_PER_SHARE = 2_000_000  # enough to hide the cost of handing it out
_SHARES_PER_THREAD = 8  # tasks differ in size, so a thread that is done early takes another share
_WORK_PER_CALL = 400_000_000  # Ctrl-C is not heard inside a compiled call


class _CheckedFiles:
    """Numba's cache files with a checksum, because damaged machine code may load and then crash."""

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def save(self, key: Any, data: Any) -> None:
        packed = serialize.dumps(data)
        self._files.save(key, (zlib.crc32(packed), packed))

    def load(self, key: Any) -> Any:
        if (found := self._files.load(key)) is None:
            return None
        checksum, packed = found
        return pickle.loads(packed) if zlib.crc32(packed) == checksum else None


class _Cache(caching.FunctionCache):
    """A cache only saves time, so one that is damaged is rebuilt, and one that cannot be written is skipped."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own would first import all that a compiler needs, which is a quarter of a short command's time."""
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)


def compiled(function: F, *, exact: bool = False) -> F:
    """Compile on first call, and cache on disk where there is a place to write.

    Unless `exact`, sums may be reordered: they then vectorise, and the allowance for rounding holds for any order.
    The function must use no dict or set: a cached one is loaded without Numba's hashing.
    """
    fastmath = False if exact else {"contract", "reassoc", "nsz", "nnan"}
    dispatcher = numba.njit(nogil=True, error_model="numpy", fastmath=fastmath)(function)
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _Cache(function)
    return cast(F, dispatcher)


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """Keyed by process, because threads do not survive a fork."""
    return ThreadPoolExecutor(threads, thread_name_prefix="mdpcheck")


def in_parallel(loop: Callable[..., T], tasks: int, work: float, *arguments: Any) -> list[T]:
    """Call loop(*arguments, start, stop) on consecutive shares of range(tasks)."""
    if work < 2 * _WORK_PER_THREAD:
        return [loop(*arguments, 0, tasks)]
    threads = thread_count()
    for_balance = min(_SHARES_PER_THREAD, int(work / (threads * _WORK_PER_SHARE)))
    rounds = max(for_balance, math.ceil(work / (threads * _WORK_PER_CALL)))
    count = max(1, min(threads * rounds, tasks, int(work / _WORK_PER_THREAD)))
    shares = list(pairwise(tasks * share // count for share in range(count + 1)))
    if threads == 1:
        return [loop(*arguments, *share) for share in shares]
    pool = _pool(os.getpid(), threads)
    if rounds > 1:  # this thread only waits, and an interruption cancels the shares that have not begun
        return list(pool.map(lambda share: loop(*arguments, *share), shares))
    others = [pool.submit(loop, *arguments, *share) for share in shares[1:]]
    return [loop(*arguments, *shares[0]), *(other.result() for other in others)]
