"""Run jobs side by side. Numba's own threads can abort in a forked process.

After each of torch's operations, its OpenMP threads spin for milliseconds and would take half of
the time from ours. So the work goes to those very threads where it can, and else to plain ones.
"""

import contextlib
import ctypes
import functools
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import torch

from torch_pyramid._runtime import is_child_process

if TYPE_CHECKING:
    from concurrent.futures import Executor

Result = TypeVar("Result")
_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def in_threads(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """The results of the jobs, in order. The caller's thread works too."""
    if len(jobs) == 1:
        return [jobs[0]()]
    waiting = iter(list(enumerate(jobs)))
    results: dict[int, Result] = {}
    errors: list[BaseException] = []

    def take_jobs(_: object = None) -> None:
        try:
            for place, job in waiting:
                results[place] = job()
        except BaseException as error:  # it cannot pass through C
            errors.append(error)

    # OpenMP hangs after a fork, and ends its spare threads if it is given a smaller team.
    if len(jobs) == torch.get_num_threads() and not is_child_process() and (team := _openmp()):
        _on_openmp_threads(take_jobs, len(jobs), *team)
    else:
        _on_plain_threads(take_jobs, len(jobs))
    if errors:
        raise errors[0]
    return [results[place] for place in range(len(jobs))]


@functools.cache
def _openmp() -> tuple[Any, Any] | None:
    """What a C compiler calls around `#pragma omp parallel`, if torch has loaded it."""
    with contextlib.suppress(AttributeError, OSError, TypeError):
        library = ctypes.CDLL(None)
        return library.GOMP_parallel_start, library.GOMP_parallel_end
    return None


def _on_openmp_threads(work: Callable[..., None], threads: int, start: Any, end: Any) -> None:
    """Only the other threads enter through C: a signal's exception in a callback would be lost."""
    callback = _Callback(work)
    try:
        start(callback, None, threads)
        work()
    finally:
        end()


def _on_plain_threads(work: Callable[..., None], threads: int) -> None:
    helpers = []
    with contextlib.suppress(RuntimeError):  # once the main thread has ended, there are none
        for _ in range(threads - 1):
            helpers.append(_pool(os.getpid()).submit(work))
    work()
    for helper in helpers:
        helper.result()


@functools.cache
def _pool(process: int) -> "Executor":
    """One for each process: a forked child has its parent's pool, but none of the threads."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(os.cpu_count(), "torch_pyramid")
