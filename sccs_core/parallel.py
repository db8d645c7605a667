"""Large work on several cores, with results that do not depend on their number.

The work comes in blocks whose size is fixed, and the results come back in the blocks' order. NumPy
and SciPy release Python's lock in their loops, so threads are enough.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ContextDecorator
from contextvars import copy_context
from functools import cached_property
from typing import Any, TypeVar

from sccs_core import progress

_Block = TypeVar("_Block")
_Result = TypeVar("_Result")
# Beyond this, threads wait for Python's lock, and each holds a block's arrays.
MAX_THREADS = 8


def thread_count() -> int:
    """What OMP_NUM_THREADS allows, as schedulers and Snakemake set it, or else the usable cores."""
    stated = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if stated.isdecimal() and int(stated):
        return min(int(stated), MAX_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MAX_THREADS)


def in_order(
    work: Callable[[_Block], _Result], blocks: Sequence[_Block], task: str
) -> Iterator[_Result]:
    """The result for each block. `task` names the work in the notes of progress."""
    if len(blocks) < 2:
        yield from map(work, blocks)
        return
    threads = thread_count()
    results = _in_threads(work, blocks, threads) if threads > 1 else map(work, blocks)
    try:
        for done, result in enumerate(results, start=1):
            progress.note(f"{task}, {done / len(blocks):.0%}")
            yield result
    finally:
        progress.note("")


def _in_threads(
    work: Callable[[_Block], _Result], blocks: Sequence[_Block], threads: int
) -> Iterator[_Result]:
    """Only a few blocks run ahead, so that their results do not pile up."""
    from concurrent.futures import Future, ThreadPoolExecutor

    pending: deque[Future[_Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for block in blocks:
            # The context holds NumPy's settings for overflow.
            pending.append(pool.submit(copy_context().run, work, block))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


class _OneBlasThread(ContextDecorator):
    """Keeps NumPy's and SciPy's linear algebra on one thread, and afterwards restores its setting.

    That library splits a sum by the number of its threads, which changes the last digits. Its
    setting is the whole process's, so it is restored when the last user of any thread leaves.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @cached_property
    def _libraries(self) -> Any:
        # SciPy brings a library of its own, which has to be loaded to be found.
        import scipy.linalg  # noqa: F401
        from threadpoolctl import ThreadpoolController  # type: ignore[import-untyped]

        return ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = self._libraries.limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


with_one_blas_thread = _OneBlasThread()
