"""Conversions, displacements, origins, lengths, and what geoopt does with our manifolds."""

import itertools

import pytest
import torch
from safetensors.torch import load, save

from tests.helpers import REPRESENTATIONS, from_vectors, gap, noisy_pair, scattered
from torch_pyramid import PseudoReversePyramid, Trajectory, convert, manifolds
from torch_pyramid._geoopt import geoopt

KINDS = {
    "UnitQuaternion": "quaternion",
    "SO3": "so3",
    "SE3": "se3",
    "Pose": "pose",
    "Sphere": "sphere",
    "SPD": "spd",
}


def test_convert_agrees_with_scipy():
    vectors = torch.randn(5, 2, 6).double()
    for forms in (("quaternion", "so3", *REPRESENTATIONS), ("pose", "se3")):
        for source, target in itertools.product(forms, forms):
            x, expected = from_vectors(source, vectors), from_vectors(target, vectors)
            assert gap(target, convert(x, source, target), expected) < 1e-12
            assert convert(x[0, 0].numpy(), source, target).shape == expected.shape[2:]
    with pytest.raises(ValueError, match="forms of one"):
        convert(vectors[..., :3], "rotvec", "pose")
    with pytest.raises(ValueError, match="reflection"):
        convert(-torch.eye(3), "so3", "rotvec")


@pytest.mark.parametrize("kind", KINDS)
def test_displace_undoes_difference_and_broadcasts(kind):
    manifold, name = getattr(manifolds, kind)(), KINDS[kind]
    x, y = scattered(name, 4), scattered(name, 3, 4)
    assert gap(name, manifold.displace(x, manifold.difference(x, y)), y) < 1e-9
    with pytest.raises(ValueError, match="point's own axes"):
        manifold.random(1)


@pytest.mark.parametrize("name", ["quaternion", "se3", "angle", "euclidean"])
def test_row_0_is_relative_to_the_origin(name):
    layer, x = PseudoReversePyramid(name, levels=2, mask="four_point"), noisy_pair(name, 3, 13)[0]
    z = layer.coefficients(x, origin=x[:, 0])
    assert z[:, 0].abs().max() < 1e-12
    torch.testing.assert_close(z[:, 1:], layer.coefficients(x)[:, 1:])
    for origin in (x[:, 0], scattered(name, 1)[0]):
        assert gap(name, layer.from_coefficients(layer.coefficients(x, origin), origin), x) < 1e-9
    with pytest.raises(ValueError, match="origin"):
        layer.coefficients(x, x[:2, 0])


def test_the_origin_of_a_layout_with_channels_first():
    layer = PseudoReversePyramid("pose + 1 euclidean", mask="four_point", channel_axis=1)
    x = torch.cat([noisy_pair("pose", 2, 20)[0], torch.rand(2, 20, 1)], -1).mT
    assert (z := layer.coefficients(x, x[..., 0]))[..., 0].abs().max() < 1e-12
    torch.testing.assert_close(layer.from_coefficients(z, x[..., 0]), x)


@pytest.mark.parametrize("stationary", [False, True])
def test_level_lengths_are_those_of_each_sequence_alone(stationary):
    layer = PseudoReversePyramid("euclidean", levels=3, stationary=stationary)
    for count in (1, 8, 37):
        coarse, details = layer(torch.zeros(count, 1))
        assert layer.level_lengths(count) == [len(part) for part in (coarse, *details)]
        assert [int(own) for own in layer.level_lengths([count])] == layer.level_lengths(count)


@pytest.mark.parametrize("kind", KINDS)
def test_a_product_manifold_of_joints_trains(kind):
    shape = scattered(KINDS[kind], 4).shape
    product = geoopt.ProductManifold((geoopt.Euclidean(), 3), (getattr(manifolds, kind)(), shape))
    point = geoopt.ManifoldParameter(product.random(5, 3 + shape.numel()).data, manifold=product)
    optimiser = geoopt.optim.RiemannianAdam([point], stabilize=1)
    (point * torch.randn_like(point)).sum().backward()
    optimiser.step()
    assert product.check_point_on_manifold(point, atol=1e-4)


def test_a_learned_curvature_is_stored_once_and_trains():
    start = 0.3 * torch.linspace(0, 3, 40)[:, None].sin() * torch.ones(3)
    curve = Trajectory(start, geoopt.PoincareBall(learnable=True), levels=2)
    optimiser = torch.optim.Adam(curve.parameters(), 0.01)
    for _ in range(2):
        optimiser.zero_grad()
        curve().square().sum().backward()
        optimiser.step()
    assert [key for key in curve.state_dict() if "isp_c" in key] == ["layer.stock.isp_c"]
    again = Trajectory(start, geoopt.PoincareBall(learnable=True), levels=2)
    again.load_state_dict(load(save(curve.state_dict())))
    assert torch.equal(again(), curve())
