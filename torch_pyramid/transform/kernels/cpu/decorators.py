"""How functions here become machine code."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, register_jitable

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise ImportError("NUMBA_DISABLE_JIT is set")

Function = TypeVar("Function", bound=Callable[..., Any])
Rows: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Real: TypeAlias = Any

# No flag that assumes finite numbers: NaN must get through, to be found. Left unsaid,
# `forceinline` would pass from a caller to all that it calls, and triple the time to compile.
OPTIONS: Any = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "forceinline": False,
}
INLINE: Any = OPTIONS | {"forceinline": True}
ENTRY: Any = OPTIONS | {"nogil": True, "no_cpython_wrapper": False}

# Numba widens float32 to float64 beside a Python number, but not beside these.
ZERO, HALF, ONE, TWO = np.array([0, 0.5, 1, 2], np.float32)
# Keeps a length off zero, as `manifolds.geometry.smooth_norm` does.
TINY = np.float32(1e-18)


def inlined(function: Function) -> Function:
    """For arithmetic on one sample, which must vanish into the caller's loop."""
    return register_jitable(**INLINE)(function)


def pasted(function: Function) -> Function:
    """For a few calls of loops: Numba optimises a loop again at each level of calls above it."""
    return cast(Function, numba.njit(function, inline="always"))


def compiled(function: Function) -> Function:
    """For loops over a sequence."""
    return register_jitable(**OPTIONS)(function)


def summing(function: Function) -> Function:
    """For a long sum, which vectorises only if it may be reordered."""
    options = OPTIONS | {"fastmath": {"contract", "reassoc"}}
    return register_jitable(**options)(function)


def by_precision(like: Real, single: float, double: float) -> Real:
    """One of two numbers, in the precision of `like`."""
    return np.float32(single) if isinstance(like, np.float32) else double


@overload(by_precision, jit_options={"forceinline": True}, strict=False)
def _by_precision(like: Any, single: Any, double: Any) -> Any:
    if like == numba.float32:
        return lambda like, single, double: np.float32(single)
    return lambda like, single, double: double
