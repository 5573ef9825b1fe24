"""Checks on options, with messages that say what is expected."""

import math
import numbers
from collections.abc import Iterable


def require_choice(name: str, value: object, choices: Iterable[object]) -> None:
    """Refuse a value that is not among the choices."""
    allowed = list(choices)
    if value not in allowed:
        raise ValueError(f"unknown {name} {value!r:.80}; expected one of {allowed}")


def require_integer(name: str, value: object, least: int | None = None) -> None:
    """Refuse a value that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be an integer, got {value!r}")
    if least is not None and int(value) < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")


def is_positive_number(value: object) -> bool:
    """Whether a value is real, finite and above zero."""
    if isinstance(value, bool):
        return False
    return isinstance(value, numbers.Real) and 0 < float(value) < math.inf
