"""A config can name code to run. One that comes out of a checkpoint may not choose that code."""

import copy
import importlib.util
import pkgutil
import re
from collections.abc import Iterator
from typing import Any

import yaml

from torch_pyramid.training.runs.configs import paths_in

_TRUSTED = ("torch", "lightning", "torch_pyramid")
_DOTTED = re.compile(r"[^\W\d]\w*(?:\.\w+)+")


def require_given_names(stored: dict[str, Any], given: list[Any], checkpoint: str) -> None:
    """Refuse what `stored` could import, unless it is a trusted class or stands in `given`."""
    allowed, stored = set(_names(given)), copy.deepcopy(stored)
    for _, section, key in paths_in(stored):  # "trace.txt" is no code there
        section[key] = None
    if foreign := [name for name in _names(stored) if name not in allowed and _is_foreign(name)]:
        names = list(dict.fromkeys(foreign))
        raise ValueError(
            f"{checkpoint} names the code {', '.join(names)}, and a checkpoint may not import "
            f"code; if you trust it, add {' '.join(f'--allow {name}' for name in names)}"
        )


def _names(node: Any) -> Iterator[str]:
    """Wherever they stand: the parser takes a bare name for a class, and reads text as YAML."""
    if isinstance(node, dict):
        for key, value in node.items():
            yield from _names([key, value])
    elif isinstance(node, list | tuple):
        for value in node:
            yield from _names(value)
    elif isinstance(node, str):
        yield from _DOTTED.findall(node)
        try:
            inner = yaml.safe_load(node)
        except yaml.YAMLError:
            return
        yield from _names(inner) if inner != node else ()


def _is_foreign(name: str) -> bool:
    package = name.partition(".")[0]
    if package not in _TRUSTED:  # text such as "val.loss" names nothing
        return bool(package == "__main__" or importlib.util.find_spec(package))
    if "__" in name:
        return True
    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError):
        return True
    # Their modules also hold what they have imported, such as `torch.os`.
    return not (isinstance(found, type) and found.__module__.partition(".")[0] in _TRUSTED)
