"""A user's own network, named by `class_path` and `init_args` in configs and in stored files."""

import contextlib
import importlib
import inspect
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from torch import nn

_DESCRIPTION = "_torch_pyramid_description"
# Some of their modules take names or paths, and load or import them.
_LIBRARIES = ("torch", "torch_pyramid", "lightning", "geoopt")


@contextlib.contextmanager
def importing_from(*folders: Path) -> Iterator[None]:
    """A console script, unlike `python`, does not look in the current folder."""
    sys.path += (names := [*map(str, folders)])
    try:
        yield
    finally:
        for name in names:
            sys.path.remove(name)


def build_network(network: Any, may_import: bool) -> str | nn.Module:
    """A built-in network's name and a module stay; a class path or a description is built.

    A stored file may not import anything, since that would run code that the file chose.
    """
    if isinstance(network, nn.Module) or (isinstance(network, str) and "." not in network):
        return network
    given: Any = {"class_path": network} if isinstance(network, str) else network
    keys = set(given) if isinstance(given, dict) else set()
    if "class_path" not in keys or keys - {"class_path", "init_args"}:
        raise ValueError(
            "network must be 'bands', 'kernels', 'unet', a module, or class_path and init_args; "
            f"got {network}"
        )
    path, arguments = str(given["class_path"]), given.get("init_args") or {}
    kind = _find_class(path, may_import)
    try:
        module = kind(**arguments)
    except TypeError as cause:
        raise ValueError(f"the network {path} does not take {arguments}: {cause}") from None
    setattr(module, _DESCRIPTION, json.dumps({"class_path": path, "init_args": arguments}))
    return module


def _find_class(path: str, may_import: bool) -> type[nn.Module]:
    home, _, name = path.rpartition(".")
    if may_import:
        try:
            with importing_from(Path.cwd()):
                importlib.import_module(home)
        except (ImportError, ValueError) as cause:
            raise ValueError(f"cannot import the network {path}: {cause}") from None
    elif home not in sys.modules:
        raise ValueError(
            f"these weights are for the network {path}, and a file may not import code; import "
            f"{home} first, or name it: network={path!r}, or --network {path}"
        )
    kind = getattr(sys.modules[home], name, None)
    if not (isinstance(kind, type) and issubclass(kind, nn.Module)):
        raise ValueError(f"the network {path} is no subclass of torch.nn.Module")
    if not may_import and kind.__module__.partition(".")[0] in _LIBRARIES:
        raise ValueError(f"a file may not build {path}, which is no network on the details")
    return kind


def describe_network(network: str | nn.Module) -> str | dict[str, Any]:
    """What `build_network` needs to build it again.

    A module that was passed as such has its arguments read from attributes of the same names.
    """
    if isinstance(network, str):
        return network
    if hasattr(network, _DESCRIPTION):
        return json.loads(getattr(network, _DESCRIPTION))
    kind = type(network)
    names = inspect.signature(kind).parameters
    found = {name: getattr(network, name) for name in names if hasattr(network, name)}
    plain = {name: v for name, v in found.items() if isinstance(v, int | float | str | None)}
    return {"class_path": f"{kind.__module__}.{kind.__name__}", "init_args": plain}
