"""Share a compiled function's work among threads. Numba's own can abort in a forked process.

After each of torch's operations, its OpenMP threads spin for milliseconds and would take half of
the time from ours. So the work goes to those very threads where it can, and else to plain ones.
OpenMP's never enter Python: passing its lock around takes as long as a small transform.

A *team* is an array: OpenMP's entry or 0, and then a report for each share of the work.
"""

import contextlib
import ctypes
import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import torch
from llvmlite import ir
from numba import types
from numba.core import cgutils

from torch_pyramid._runtime import is_child_process
from torch_pyramid.transform.kernels.cpu.blocks import instruction
from torch_pyramid.transform.kernels.cpu.decorators import Rows, inlined, pasted

_OPENMP, _REPORTS = 0, 1
_FREE, _UNFINISHED = -2, -1


def in_threads(code: Callable[..., None], shares: int, *arguments: object) -> list[int]:
    """Run `code(team, *arguments)`, which works on each share it can claim. Gives its reports."""
    team = np.array([0] + [_FREE] * shares)
    # OpenMP hangs after a fork, and ends its spare threads if it is given a smaller team.
    if 1 < shares == torch.get_num_threads() and _openmp() and not is_child_process():
        team[_OPENMP] = _openmp()
        code(team, *arguments)
        if _UNFINISHED not in (reports := team.tolist()[_REPORTS:]):
            return reports
        team[_REPORTS:] = _FREE  # an error cannot pass through OpenMP, so meet it again below
    helpers = []
    with contextlib.suppress(RuntimeError):  # once the main thread has ended, there are none
        for _ in range(shares - 1):
            helpers.append(_pool(os.getpid()).submit(code, team, *arguments))
    code(team, *arguments)
    for helper in helpers:
        helper.result()
    return team.tolist()[_REPORTS:]


@pasted
def start(team: Rows) -> None:
    """The first to arrive calls OpenMP's threads, if they are to work, and waits for them."""
    entry = team[_OPENMP]
    if entry:
        team[_OPENMP] = 0
        _run_caller_on_openmp(entry, len(team) - _REPORTS)


@inlined
def claim(team: Rows, share: int) -> bool:
    """Whether this thread is the first to ask for that share."""
    return _exchange_free(team[_REPORTS + share :])


@inlined
def report(team: Rows, share: int, value: int) -> None:
    team[_REPORTS + share] = value


@instruction
def _exchange_free(_: Any, reports: Any) -> Any:
    """Atomically mark the first report as unfinished, and give whether it was free."""

    def build(context: Any, builder: Any, _: Any, given: Any) -> Any:
        first, number = context.make_array(reports)(context, builder, given[0]).data, ir.IntType(64)
        outcome = builder.cmpxchg(first, number(_FREE), number(_UNFINISHED), "monotonic")
        return builder.extract_value(outcome, 1)

    return types.boolean(reports), build


@instruction
def _run_caller_on_openmp(_: Any, entry: Any, threads: Any) -> Any:
    """What a C compiler makes of `#pragma omp parallel` around a call of the present function."""

    def build(context: Any, builder: Any, _: Any, given: Any) -> None:
        caller, number = builder.function, ir.IntType(32)
        arguments = cgutils.make_anonymous_struct(builder, caller.args)
        shared = cgutils.alloca_once_value(builder, arguments)

        kind = ir.FunctionType(ir.VoidType(), [shared.type])
        region = ir.Function(builder.module, kind, builder.module.get_unique_name("region"))
        region.linkage, inside = "internal", ir.IRBuilder(region.append_basic_block())
        inside.call(caller, cgutils.unpack_tuple(inside, inside.load(region.args[0])))
        inside.ret_void()

        kind = ir.FunctionType(ir.VoidType(), [region.type, shared.type, number, number])
        parallel = builder.inttoptr(given[0], kind.as_pointer())
        builder.call(parallel, [region, shared, builder.trunc(given[1], number), number(0)])

    return types.void(types.int64, types.int64), build


@functools.cache
def _openmp() -> int:
    """The address of `GOMP_parallel` in the OpenMP that torch itself is linked to, or else 0."""
    with contextlib.suppress(AttributeError, OSError, StopIteration):
        library = next(Path(torch.__file__).parent.glob("lib/libtorch_cpu.*"))
        return ctypes.cast(ctypes.CDLL(str(library)).GOMP_parallel, ctypes.c_void_p).value or 0
    return 0


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process: a forked child has its parent's pool, but none of the threads."""
    return ThreadPoolExecutor(os.cpu_count(), "torch_pyramid")
