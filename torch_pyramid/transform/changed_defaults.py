"""A network that was trained under the defaults of release 0.1 must not meet today's in silence."""

import functools
from typing import Any

import torch
from torch import Tensor, nn

from torch_pyramid.transform.weights import Filters, design_weights, has_xi

FORMER_XI = 0.64
# State dicts of 0.1 lack this entry. Their metadata would tell too, but safetensors drops that.
_MARK = "has_new_defaults"


def needs_former_xi(filters: Filters, mean: str = "tangent") -> bool:
    """Whether ξ was left out, and its former default would give other details."""
    if filters.xi is not None or not has_xi(filters.mask, filters.decimation, filters.zeros):
        return False
    if not filters.learn_xi:
        return True
    if filters.taps is None and mean != "inductive":
        return False
    # A learned ξ is stored, but where it starts settles which taps are kept, and their order.
    now, then = (design_weights(filters._replace(xi=xi)) for xi in (None, FORMER_XI))
    return now.plan("", mean, "", False) != then.plan("", mean, "", False)


@torch.inference_mode(False)
def guard_state_dicts(module: nn.Module, matters: bool, restoring: list[str]) -> None:
    """Mark the module's state dicts, and refuse an unmarked one unless nothing is to restore.

    Args:
        module: A layer or a denoiser.
        matters: Whether an option whose default has changed has any effect on it.
        restoring: For each of those that was left out, the argument that restores the old value.
    """
    if matters:
        module.register_buffer(_MARK, torch.ones(()))
    module.register_load_state_dict_pre_hook(functools.partial(_check, restoring))


def _check(
    restoring: list[str],
    module: nn.Module,
    state: dict[str, Tensor],
    prefix: str,
    metadata: dict[str, Any],
    strict: bool,
    missing: list[str],
    unexpected: list[str],
    errors: list[str],
) -> None:
    key = prefix + _MARK
    is_marked = state.pop(key, None) is not None
    if hasattr(module, _MARK):
        state[key] = torch.ones((), device="cpu")
    if is_marked or not restoring or metadata.get("version") == module._version:
        return
    advice = (
        f"if this state dict is of torch_pyramid 0.1, it needs {' and '.join(restoring)}, which "
        f"was the default then; pass that to {type(module).__name__}"
    )
    if "version" in metadata:
        errors.append(f"{prefix.rstrip('.') or 'the module'}: {advice}")
    else:  # it may be a part of a new one, which `strict=False` loads
        missing.append(f"{key} ({advice})")
