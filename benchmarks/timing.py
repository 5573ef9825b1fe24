"""Time rivals fairly on a busy machine, and measure peak memory."""

import os
import statistics
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import torch
from torch.profiler import ProfilerActivity, profile
from torch.utils._python_dispatch import TorchDispatchMode

Work = Callable[[], object]


def median_times(rivals: dict[str, Work], rounds: int) -> dict[str, float]:
    """Milliseconds. Rivals take turns, and each timed call follows an untimed one of its own."""
    times: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(rounds):
        for name, work in rivals.items():
            work()
            start = time.perf_counter()
            work()
            times[name].append(1e3 * (time.perf_counter() - start))
    return {name: statistics.median(values) for name, values in times.items()}


def peak_megabytes(work: Work) -> float:
    """The most that the work's tensors hold at once, plus the most that NumPy and Numba do."""
    tracemalloc.start()
    work()
    arrays = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    os.environ.setdefault("KINETO_LOG_LEVEL", "6")  # the profiler announces every start
    with profile(activities=[ProfilerActivity.CPU], profile_memory=True) as recorded:
        work()
    events = [
        event for event in recorded.profiler.kineto_results.events() if event.name() == "[memory]"
    ]
    changes = [event.nbytes() for event in sorted(events, key=lambda event: event.start_ns())]
    return (float(torch.tensor(changes).cumsum(0).max()) + arrays) / 2**20


class LaunchCounter(TorchDispatchMode):
    """Counts the operations that are not views."""

    launches = 0

    def __torch_dispatch__(
        self, operation: Any, _: Any, given: Any = (), options: Any = None
    ) -> Any:
        self.launches += not operation.is_view
        return operation(*given, **(options or {}))
