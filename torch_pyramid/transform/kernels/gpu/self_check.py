"""Compare the kernels with the reference before they serve a user."""

from collections.abc import Callable

import torch
from torch import Tensor

from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.transform.kernels.backend import Variant
from torch_pyramid.transform.kernels.gpu.backend import WarpBackend
from torch_pyramid.transform.reference.levels import ReferencePyramid
from torch_pyramid.transform.spec import Call
from torch_pyramid.transform.weights import Filters, design_weights

_FILTERS = Filters("least_squares", 2, 1.4, False, "centered", "circle", 0, 1e-4, 9)
_TOLERANCE = {torch.float32: 1e-3, torch.float64: 1e-7}
_STEP = 1e-6


def require_agreement(variant: Variant) -> None:
    """Values, and gradients by central differences: autograd does not run inside an operator."""
    geometry, weights = resolve_geometry(variant.manifold), design_weights(_FILTERS)
    spec = weights.spec(variant.manifold, "tangent", "geodesic", False)
    reference, kernels = ReferencePyramid(geometry, spec), WarpBackend(variant, geometry, spec)
    space = kernels.space
    origin = _waves(space.point_size, 1, 1) * 0
    origin[-1] = 1
    x = geometry.unpack(geometry.exp(origin, 0.3 * _waves(space.tangent_size, 2, 13)))
    gamma, lengths = weights.gamma(x), torch.tensor([[13], [6]], device="cpu")
    call = Call(torch.from_numpy(weights.up.weights), lengths, 1, False)

    def there(tensor: Tensor) -> Tensor:
        return tensor.to(variant.device, variant.dtype)

    def analysis(inputs: list[Tensor]) -> list[Tensor]:
        return reference.analyse(inputs[0], inputs[1], call)

    def synthesis(parts: list[Tensor]) -> list[Tensor]:
        return [reference.synthesise(parts, call)]

    parts = analysis([x, gamma])
    expected = [*parts, *synthesis(parts), _slope(analysis, [x, gamma]), _slope(synthesis, parts)]

    x, gamma, parts = there(x), there(gamma), [there(part) for part in parts]
    call = Call(there(call.alpha), lengths.to(variant.device), 1, False)
    back, *backs = (there(_waves(*tensor.shape)) for tensor in (x, *parts))
    found = [
        *kernels.analyse(x, gamma, call)[:-1],
        kernels.synthesise(parts, call)[0],
        _along_waves(kernels.analyse_adjoint(backs, x, gamma, True, call)),
        _along_waves(kernels.synthesise_adjoint(back, parts, call)),
    ]
    for ours, theirs in zip(found, expected, strict=True):
        error = float((ours.cpu() - theirs).abs().max() / theirs.abs().max().clamp_min(1))
        if not error < _TOLERANCE[variant.dtype]:
            raise ArithmeticError(
                f"its kernels for {variant.manifold!r} on {variant.device} disagree with the "
                "reference "
                f"by {error:.1g}"
            )


def _waves(*shape: int) -> Tensor:
    """Numbers without a pattern, that leave the user's random generator alone."""
    count = torch.Size(shape).numel()
    return torch.arange(count, dtype=torch.float64, device="cpu").square().sin().view(shape)


def _along_waves(tensors: list[Tensor]) -> Tensor:
    return torch.stack([(tensor.cpu() * _waves(*tensor.shape)).sum() for tensor in tensors]).sum()


def _slope(function: Callable[[list[Tensor]], list[Tensor]], inputs: list[Tensor]) -> Tensor:
    ahead, behind = (
        _along_waves(function([x + step * _waves(*x.shape) for x in inputs]))
        for step in (_STEP, -_STEP)
    )
    return (ahead - behind) / (2 * _STEP)
