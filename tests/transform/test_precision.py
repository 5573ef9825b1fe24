"""Points whose maps lose digits: covariances, hyperbolic points, and a network's raw matrices."""

import geoopt
import numpy as np
import pytest
import torch

from tests.helpers import flat, noisy_pair, on_the_reference
from torch_pyramid import PseudoReversePyramid, PyramidLoss, denoise, manifolds, ops, use_kernels


def covariances(kind):
    """Of a condition number up to about 10,000."""
    if kind == "low rank":
        roots = torch.randn(2, 50, 5, 2).double()
        return roots @ roots.mT / 2 + 1e-3 * torch.eye(5)
    mix = torch.linalg.qr(torch.randn(3, 3).double())[0] * torch.tensor([1, 0.1, 0.02])
    return mix @ noisy_pair("spd", 2, 50, noise=0.01)[0] @ mix.mT


def relative(found, expected):
    return float((found - expected).norm() / expected.norm())


@pytest.mark.parametrize("kind", ["low rank", "smooth"])
@pytest.mark.parametrize(
    "path", ["reference", "scripted", "geoopt", pytest.param("kernels", marks=pytest.mark.slow)]
)
def test_covariances_in_float32_agree_with_float64(kind, path):
    x, lengths = covariances(kind).float(), torch.tensor([50, 19])
    manifold = geoopt.Scaled(geoopt.SymmetricPositiveDefinite()) if path == "geoopt" else "spd"
    layer = PseudoReversePyramid(manifold, levels=3, learn_xi=True, taps=9)
    run = torch.jit.script(layer) if path == "scripted" else layer

    def results(x):
        details = run(x.requires_grad_(), lengths).details
        energy = sum(detail.square().sum() for detail in details)
        return [*details, *torch.autograd.grad(energy, [x, layer.gamma.raw_xi])]

    with use_kernels(path == "kernels"):
        found, pyramid, alone = results(x), run(x, lengths), run(x[1, :19])
        assert {part.dtype for part in found} == {torch.float32}
        assert max(map(relative, found, results(x.detach().double()))) < 0.01
        assert relative(pyramid.details[-1][1, :19], alone.details[-1]) < 1e-5
        assert relative(run.synthesis(pyramid)[0], x[0]) < 1e-5


@pytest.mark.parametrize("mode", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_distances_of_covariances_do_not_depend_on_the_units(mode):
    draws, units = torch.randn(20, 30, 64).double(), torch.tensor([1e-10, 1]).double().repeat(15)
    x, scale, layer = (
        draws @ draws.mT,
        units[:, None] * units,
        PseudoReversePyramid("spd", levels=1),
    )
    with use_kernels(mode):
        found, expected = (ops.detail_norms(layer(y[:, :6, :6])) for y in (x * scale, x))
    torch.testing.assert_close(found, expected, atol=0, rtol=1e-4)
    with pytest.raises(ValueError, match="like units"):
        layer(x * scale)


def test_covariances_in_very_different_units():
    draws, units = torch.randn(40, 4, 64).double(), torch.tensor([1, 1e-8, 1, 1e-6]).double()
    scale, layer = units[:, None] * units, PseudoReversePyramid("spd")
    x = draws @ draws.mT / 64 * scale
    assert relative(denoise(x.float(), "spd") / scale, denoise(x, "spd") / scale) < 1e-3
    assert relative(layer.synthesis(layer(x.float())) / scale, x / scale) < 1e-3


@pytest.mark.parametrize("curvature", [1.0, 4.0])
def test_lorentz_points_far_from_the_origin_come_back_or_are_refused(curvature):
    manifold = geoopt.Lorentz(curvature).double()
    layer, ways = PseudoReversePyramid(manifold), torch.randn(32, 16).double() * curvature**0.5
    x = manifold.expmap0(torch.nn.functional.pad(1.5 * ways, (1, 0))).detach()
    assert relative(layer.synthesis(layer(x)), x) < 1e-6
    with pytest.raises(ValueError, match=r"beyond what torch\.float32"):
        layer(x.float())


def nearest_by_svd(matrices):
    left, _, right = np.linalg.svd(matrices.detach().double().numpy())
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return torch.from_numpy(left @ right).to(matrices.dtype)


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        ("so3", False),
        ("se3", False),
        ("se3", "warp"),
        *(pytest.param(name, True, marks=pytest.mark.slow) for name in ("so3", "se3")),
        pytest.param("so3", "warp", marks=pytest.mark.slow),
    ],
)
def test_a_raw_matrix_stands_for_the_nearest_rotation(name, mode):
    raw, weights = noisy_pair(name, 3, 70)[0], torch.randn(3, 70, 3, 3).double()
    raw[..., :3, :3] = torch.randn(3, 70, 3, 3) * torch.tensor([1e-3, 1, 50]).reshape(3, 1, 1, 1)
    target = raw.clone()
    target[..., :3, :3] = nearest_by_svd(raw[..., :3, :3])
    layer = PseudoReversePyramid(name, levels=2, validate=False)

    def turned(x):
        return (layer.synthesis(layer(x))[..., :3, :3] * weights).sum()

    step = 1e-7 * torch.randn_like(raw) * raw.abs().amax((-2, -1), keepdim=True).clamp_max(1e-3)
    ends = [(nearest_by_svd((raw + k * step)[..., :3, :3]) * weights).sum() for k in (1, -1)]
    with use_kernels(mode):
        torch.testing.assert_close(layer.synthesis(layer(raw)), target)
        assert PyramidLoss(name)(raw, target) < 1e-8
        (gradient,) = torch.autograd.grad(turned(raw.requires_grad_()), raw)
        assert float((gradient * step).sum()) == pytest.approx(
            float(ends[0] - ends[1]) / 2, rel=1e-3
        )
        zeros = torch.zeros_like(raw, requires_grad=True)
        found = torch.autograd.grad(turned(zeros), zeros)[0], flat(layer(zeros))
    with on_the_reference():
        expected = torch.autograd.grad(turned(zeros), zeros)[0], flat(layer(zeros))
    torch.testing.assert_close(found, expected)
    assert found[0].any()


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_projx_is_the_nearest_rotation(dtype):
    raw = torch.randn(5000, 3, 3, dtype=dtype)
    tolerance = 1e-3 if dtype == torch.float32 else 1e-9
    assert (manifolds.SO3().projx(raw) - nearest_by_svd(raw)).abs().max() < tolerance


@pytest.mark.parametrize("repeated", [False, True])
def test_covariances_have_second_derivatives(repeated):
    x = torch.eye(3).double().repeat(5, 1, 1) if repeated else noisy_pair("spd", 5, noise=0.3)[0]
    layer, weights = PseudoReversePyramid("spd", levels=1, taps=5), torch.randn(5, 3, 3).double()

    def halved(x):
        coarse, details = layer(x)
        return (layer.synthesis((coarse, [details[0] / 2])) * weights).sum()

    step, gradient = 1e-5 * (weights + weights.mT).flip(0), torch.func.grad(halved)
    expected = (gradient(x + step) - gradient(x - step)) / 2
    assert relative(torch.autograd.functional.hvp(halved, x, step)[1], expected) < 1e-4
    assert relative(torch.func.jvp(gradient, (x,), (step,))[1], expected) < 1e-4
