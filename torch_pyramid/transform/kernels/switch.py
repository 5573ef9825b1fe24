"""What the user has asked of the kernels."""

import contextlib
import threading
import types
from collections.abc import Callable, Iterator
from typing import Any, Literal, TypeAlias, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
# "always", "never", "warp" or, until the user says otherwise, "when worthwhile". It is text, which
# an operator can take.
Mode: TypeAlias = str
# The reference is through this many samples sooner than the kernels load.
SMALL_INPUT = 500_000


class _Thread(threading.local):
    mode: Mode | None = None


_thread, _process = _Thread(), types.SimpleNamespace(mode="when worthwhile")


def current_mode() -> Mode:
    return _process.mode if _thread.mode is None else _thread.mode


@contextlib.contextmanager
def in_this_thread(mode: Mode | None) -> Iterator[None]:
    before, _thread.mode = _thread.mode, mode
    try:
        yield
    finally:
        _thread.mode = before


def kernels_if_worthwhile(samples: int) -> contextlib.AbstractContextManager[None]:
    """For work that is done once: a small input does not even load them."""
    return in_this_thread(_thread.mode if samples >= SMALL_INPUT else "never")


class use_kernels:
    """Choose when the kernels run. By default they are compiled once enough work would repay it.

    A plain call holds for the whole process. A `with` block or a decorator holds for its own
    thread, and for the backward pass of what ran in it.

    Args:
        enabled: `True` compiles them at the next call, and `False` never uses them. `"warp"` runs
            the GPU's kernels on CPU tensors too, for tests.

    Raises:
        ValueError: For any other value.

    Example:
        >>> with use_kernels(False):
        ...     pyramid = PseudoReversePyramid("rotvec")(torch.randn(50, 3))
    """

    def __init__(self, enabled: bool | Literal["warp"]) -> None:
        if not isinstance(enabled, bool) and enabled != "warp":
            raise TypeError(f"use_kernels takes True, False or 'warp', got {enabled!r}")
        # As with `torch.set_grad_enabled`, it acts at once, and a block or a decorator undoes that.
        self.mode = {True: "always", False: "never", "warp": "warp"}[enabled]
        self._scope = _process if _thread.mode is None else _thread
        self._before, self._scope.mode = self._scope.mode, self.mode

    def __enter__(self) -> None:
        self._scope.mode = self._before
        self._outer, _thread.mode = _thread.mode, self.mode

    def __exit__(self, *_: object) -> None:
        _thread.mode = self._outer

    def __call__(self, function: Function) -> Function:
        self._scope.mode = self._before
        return in_this_thread(self.mode)(function)
