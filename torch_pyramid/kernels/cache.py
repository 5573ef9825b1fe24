"""Machine code on disk, in such a way that no state of the cache can do harm.

Numba lists all versions of a function in one index, which it writes first and without a lock, so
an entry can come to name another version's code. Here each version is a function of its own, under
a name that holds all that its code depends on. A checksum tells whether its files are whole.
"""

import contextlib
import functools
import hashlib
import os
import sys
import types
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding
import numba

from torch_pyramid.kernels.compiling import ENTRY


def machine_code(
    function: Any, arguments: Sequence[object], before_compiling: Callable[[], object]
) -> Callable[..., Any]:
    """The function for arguments of these types: from the disk, or else compiled and put there."""
    signature = tuple(map(numba.typeof, arguments))
    own = types.FunctionType(function.__code__, function.__globals__)
    own.__qualname__ = f"{function.__name__}_{_digest(_circumstances(), signature)}"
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
        if not _is_sealed(seal):
            for file in _files_of(seal):
                file.unlink(missing_ok=True)
            before_compiling()
        code.compile(signature)
        if code.stats.cache_misses:
            seal.write_text(_checksum(seal))
    return code


@functools.cache
def _circumstances() -> str:
    """Numba itself notices only a change to the function's own file."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    settings = [item for item in sorted(os.environ.items()) if item[0].startswith("NUMBA_")]
    llvm, features = llvmlite.binding, ""
    with contextlib.suppress(RuntimeError):  # not every system tells
        features = llvm.get_host_cpu_features().flatten()
    processor = llvm.get_process_triple(), llvm.get_host_cpu_name(), features
    versions = sys.version, numba.__version__, llvmlite.__version__
    return _digest(sources, settings, processor, versions)


def _digest(*things: object) -> str:
    return hashlib.sha256(repr(things).encode()).hexdigest()[:24]


def _files_of(seal: Path) -> list[Path]:
    return sorted(seal.parent.glob(f"*{seal.stem}*.nb[ci]"))


def _checksum(seal: Path) -> str:
    return _digest([hashlib.sha256(file.read_bytes()).digest() for file in _files_of(seal)])


def _is_sealed(seal: Path) -> bool:
    return seal.is_file() and seal.read_bytes() == _checksum(seal).encode()
