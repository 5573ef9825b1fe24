"""Whether the kernels may run."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
# The reference is through this many samples long before a compile would end.
SMALL_INPUT = 500_000


class _Setting(threading.local):
    everywhere = True
    here: bool | None = None


_setting = _Setting()


def kernels_enabled() -> bool:
    return _Setting.everywhere if _setting.here is None else _setting.here


@contextlib.contextmanager
def _in_this_thread(enabled: bool | None) -> Iterator[None]:
    before, _setting.here = _setting.here, enabled
    try:
        yield
    finally:
        _setting.here = before


def kernels_if_worthwhile(samples: int) -> contextlib.AbstractContextManager[None]:
    """For work that is done once: a small input does not wait for a compile."""
    return _in_this_thread(_setting.here if samples >= SMALL_INPUT else False)


class use_kernels:
    """Switch the Numba kernels on or off. Without them nothing is compiled, and calls are slower.

    A plain call holds for the whole process. A `with` block or a decorator holds for its own
    thread, until it ends.

    >>> with use_kernels(False):
    ...     kernels_enabled()
    False
    """

    def __init__(self, enabled: bool) -> None:
        if not isinstance(enabled, bool):
            raise TypeError(f"use_kernels takes True or False, got {enabled!r}")
        self.enabled, self.before = enabled, (_Setting.everywhere, _setting.here)
        if _setting.here is None:
            _Setting.everywhere = enabled
        else:
            _setting.here = enabled

    def __enter__(self) -> None:
        _Setting.everywhere, _setting.here = self.before[0], self.enabled

    def __exit__(self, *_: object) -> None:
        _setting.here = self.before[1]

    def __call__(self, function: Function) -> Function:
        _Setting.everywhere, _setting.here = self.before
        return _in_this_thread(self.enabled)(function)
