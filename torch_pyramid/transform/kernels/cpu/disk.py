"""Where machine code lies on disk, under which name, and whether its files are whole."""

import contextlib
import functools
import hashlib
import os
import sys
from importlib import metadata
from pathlib import Path

from torch_pyramid.manifolds.geometry import FAR
from torch_pyramid.transform.boundary import BOUNDARIES
from torch_pyramid.transform.spec import STRAYED, SUSPECT

# Those of Numba's settings that change the code it makes.
_SETTINGS = (
    "BOUNDSCHECK",
    "CPU_FEATURES",
    "CPU_NAME",
    "DEBUGINFO",
    "DISABLE_INTEL_SVML",
    "ENABLE_AVX",
    "EXTEND_VARIABLE_LIFETIMES",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
)


def has_code(label: str) -> bool:
    """Whether Numba would find that code, in any of the folders that its manual names."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        places = [(Path(chosen), "*/")]
    else:
        places = [(Path(__file__).parent, "__pycache__/"), (_users_cache(), "*/")]
    with contextlib.suppress(OSError, ImportError):
        seals = (seal for root, below in places for seal in root.glob(f"{below}{label}_*.sha256"))
        return any(seal.stem == name_of(label) and is_sealed(seal) for seal in seals)
    return False


def _users_cache() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA", ""), "numba", "Cache")
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    # Unlike Path's own, this does not raise where there is no home.
    return Path(os.path.expanduser(os.environ.get("XDG_CACHE_HOME", usual)), "numba")  # noqa: PTH111


def name_of(label: str) -> str:
    """With all else that the code depends on: Numba notices only a change to the entry's file."""
    return f"{label}_{_circumstances()}"


@functools.cache
def _circumstances() -> str:
    import llvmlite.binding as llvm

    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    settings, features = [os.environ.get(f"NUMBA_{name}") for name in _SETTINGS], ""
    with contextlib.suppress(RuntimeError):  # not every system tells
        features = llvm.get_host_cpu_features().flatten()
    processor = llvm.get_process_triple(), llvm.get_host_cpu_name(), features
    versions = sys.version, metadata.version("numba"), metadata.version("llvmlite")
    constants = FAR, SUSPECT, STRAYED, BOUNDARIES  # those from outside this folder
    return _digest(sources, settings, processor, versions, constants)


def _digest(*things: object) -> str:
    return hashlib.sha256(repr(things).encode()).hexdigest()[:24]


def files_of(seal: Path) -> list[Path]:
    return sorted(seal.parent.glob(f"*.{seal.stem}-*.nb[ci]"))


def checksum(seal: Path) -> str:
    return _digest([hashlib.sha256(file.read_bytes()).digest() for file in files_of(seal)])


def is_sealed(seal: Path) -> bool:
    return seal.is_file() and seal.read_bytes() == checksum(seal).encode()
