"""Split a batch over threads. Numba's own can abort in a forked process.

After each of torch's operations, its OpenMP threads spin for milliseconds and would take half of
the time from ours. So the work goes to those very threads where it can, and else to plain ones.
"""

import ctypes
import functools
import itertools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import torch

from torch_pyramid._runtime import is_child_process

Result = TypeVar("Result")
_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def in_threads(work: Callable[[int, int], Result], count: int, threads: int) -> list[Result]:
    """`work(first, stop)` for ranges that cover `0..count`, in order."""
    threads = min(threads, count)
    if threads <= 1:
        return [work(0, count)]
    ranges = itertools.pairwise(count * part // threads for part in range(threads + 1))
    jobs = [functools.partial(work, *part) for part in ranges]
    # OpenMP hangs after a fork, and ends its spare threads if it is given a smaller team.
    if threads == torch.get_num_threads() and not is_child_process() and _start_team():
        return _on_openmp_threads(jobs)
    futures = [_pool(os.getpid()).submit(job) for job in jobs[1:]]
    return [jobs[0](), *(future.result() for future in futures)]


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process: a forked child has its parent's pool, but none of the threads."""
    return ThreadPoolExecutor(os.cpu_count(), "torch_pyramid")


@functools.cache
def _start_team() -> Any:
    """The function that a C compiler calls for `#pragma omp parallel`, if torch has loaded it."""
    return getattr(ctypes.CDLL(None), "GOMP_parallel", None) if os.name == "posix" else None


def _on_openmp_threads(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    waiting = iter(list(enumerate(jobs)))
    results: dict[int, Result] = {}
    errors: list[BaseException] = []

    def take_jobs(_: object) -> None:
        try:
            for place, job in waiting:
                results[place] = job()
        except BaseException as error:  # it cannot pass through C
            errors.append(error)

    _start_team()(_Callback(take_jobs), None, len(jobs), 0)
    if errors:
        raise errors[0]
    return [results[place] for place in range(len(jobs))]
