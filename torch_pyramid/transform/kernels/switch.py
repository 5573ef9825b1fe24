"""What the user has asked of the kernels."""

import collections
import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any, Literal, TypeAlias, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
# Unless the user says otherwise, kernels run once they are at hand or worth compiling.
Mode: TypeAlias = bool | Literal["warp", "when worthwhile"]
# The reference is through this many samples sooner than the kernels load.
SMALL_INPUT = 500_000


class _Thread(threading.local):
    mode: Mode | None = None


_thread = _Thread()
# A `use_kernels` cannot know yet whether it will be a block. If so, it takes itself out again.
_plain_calls: collections.deque["use_kernels"] = collections.deque(maxlen=1000)


def current_mode() -> Mode:
    if _thread.mode is not None:
        return _thread.mode
    try:
        return _plain_calls[-1].mode
    except IndexError:
        return "when worthwhile"


@contextlib.contextmanager
def in_this_thread(mode: Mode | None) -> Iterator[None]:
    before, _thread.mode = _thread.mode, mode
    try:
        yield
    finally:
        _thread.mode = before


def kernels_if_worthwhile(samples: int) -> contextlib.AbstractContextManager[None]:
    """For work that is done once: a small input does not even load them."""
    return in_this_thread(_thread.mode if samples >= SMALL_INPUT else False)


class use_kernels:
    """Choose the kernels. By default they are compiled once enough work has been done to repay it.

    `True` compiles them at the next call, and `False` never uses them. `"warp"` runs the GPU's
    kernels on CPU tensors too, for tests. A plain call holds for the whole process. A `with`
    block or a decorator holds for its own thread, and for the backward pass of what ran in it.

    >>> with use_kernels(False):
    ...     current_mode()
    False
    """

    def __init__(self, enabled: bool | Literal["warp"]) -> None:
        if not isinstance(enabled, bool) and enabled != "warp":
            raise TypeError(f"use_kernels takes True, False or 'warp', got {enabled!r}")
        self.mode, self._outer = enabled, _thread.mode
        if self._outer is None:
            _plain_calls.append(self)
        else:
            _thread.mode = enabled

    def _withdraw(self) -> None:
        with contextlib.suppress(ValueError):
            _plain_calls.remove(self)
        _thread.mode = self._outer

    def __enter__(self) -> None:
        self._withdraw()
        _thread.mode = self.mode

    def __exit__(self, *_: object) -> None:
        _thread.mode = self._outer

    def __call__(self, function: Function) -> Function:
        self._withdraw()
        return in_this_thread(self.mode)(function)
