"""Split a batch over plain threads. Numba's own threads can abort in a forked process."""

import functools
import itertools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), "torch_pyramid")


if hasattr(os, "register_at_fork"):
    # A forked child has the pool, but none of its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def in_threads(work: Callable[[int, int], Result], count: int, threads: int) -> list[Result]:
    """`work(first, stop)` for ranges that cover `0..count`, in order."""
    if min(threads, count) <= 1:
        return [work(0, count)]
    threads = min(threads, count)
    own, *others = itertools.pairwise(count * part // threads for part in range(threads + 1))
    futures = [_pool().submit(work, *part) for part in others]
    return [work(*own), *(future.result() for future in futures)]
