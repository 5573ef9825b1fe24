"""A reentrant checkpoint does not see tensors in a list, and would leave details detached."""

import inspect
from typing import Any

import torch
from torch import Tensor
from torch.utils.checkpoint import CheckpointFunction


def refusing_lost_gradients(details: list[Tensor]) -> list[Tensor]:
    """The details. If they leave such a checkpoint in their list, their backward pass raises."""
    if torch.is_grad_enabled() or torch.compiler.is_compiling() or not _is_checkpointed():
        return details
    with torch.enable_grad():
        anchor = details[0].new_zeros((), requires_grad=True)
        return [_Refusal.apply(detail, anchor) for detail in details]


def _is_checkpointed() -> bool:
    frame = inspect.currentframe()
    while frame is not None and frame.f_code is not CheckpointFunction.forward.__code__:
        frame = frame.f_back
    return frame is not None


class _Refusal(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, detail: Tensor, anchor: Tensor) -> Tensor:
        return detail.clone()

    @staticmethod
    def backward(ctx: Any, *backs: Tensor) -> None:
        raise RuntimeError(
            "a reentrant checkpoint cannot differentiate the details of a Pyramid that it returns; "
            "pass use_reentrant=False, or return (coarse, *details)"
        )
