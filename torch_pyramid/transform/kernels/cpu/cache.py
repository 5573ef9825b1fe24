"""Machine code on disk, in such a way that no state of the cache can do harm.

Numba lists all versions of a function in one index, which it writes first and without a lock, so
workers that compile at once can come to load each other's code. Here each version is a function of
its own, named after all that its code depends on. A checksum tells whether its files are whole.
"""

import contextlib
import types
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numba

from torch_pyramid.transform.kernels.cpu import disk
from torch_pyramid.transform.kernels.cpu.decorators import ENTRY


def machine_code(
    function: Any, label: str, arguments: Sequence[object], before_compiling: Callable[[], object]
) -> Callable[..., Any]:
    """The function for arguments of these types: from the disk, or else compiled and put there.

    Each function and each set of types needs a label of its own.
    """
    signature = tuple(map(numba.typeof, arguments))
    own = types.FunctionType(function.__code__, function.__globals__)
    own.__qualname__ = disk.name_of(label)
    code = _through_the_cache(own, signature, before_compiling)
    if code is None or not code.signatures:
        before_compiling()
        code = numba.njit(own, **ENTRY)
        code.compile(signature)
    code.disable_compile()
    return code


def _through_the_cache(
    function: Any, signature: Any, before_compiling: Callable[[], object]
) -> Any:
    """As far as it got. Code that could not be written still runs."""
    code = None
    with contextlib.suppress(Exception):  # no folder, no room, or a file that changed under us
        code = numba.njit(function, cache=True, **ENTRY)
        seal = Path(code.stats.cache_path) / f"{function.__qualname__}.sha256"
        if not disk.is_sealed(seal):
            for file in disk.files_of(seal):
                file.unlink(missing_ok=True)
            before_compiling()
        code.compile(signature)
        if code.stats.cache_misses:
            seal.write_text(disk.checksum(seal))
    return code
