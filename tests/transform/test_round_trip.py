"""One suite over every manifold: analysis and synthesis undo each other."""

import math

import pytest
import torch

from tests.helpers import (
    BOUNDARIES,
    NAMED,
    ROTATIONS,
    STOCK,
    from_vectors,
    gap,
    largest,
    manifold_of,
    scattered,
    smooth,
)
from torch_pyramid import InversePyramid, PseudoReversePyramid, Pyramid, io
from torch_pyramid.manifolds.registry import resolve_geometry

PRECISIONS = [(torch.float64, 1e-12), (torch.float32, 1e-5)]
every_manifold = pytest.mark.parametrize("name", [*NAMED, *STOCK])


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("name", ["euclidean", *ROTATIONS])
def test_every_length_from_1_to_70(name, boundary):
    layer = PseudoReversePyramid(name, boundary=boundary)
    for count in range(1, 71):
        dtype, tolerance = PRECISIONS[(count + BOUNDARIES.index(boundary)) % 2]
        x = from_vectors(
            name, torch.randn(2, count, 6).double() * torch.tensor([3, 3, 3, 0.3, 0.3, 0.3])
        ).to(dtype)
        pyramid = layer(x)
        assert [d.shape[1] for d in pyramid.details] == [
            math.ceil(count / 2**k) for k in (3, 2, 1, 0)
        ]
        assert pyramid.coarse.shape[1] == math.ceil(count / 16)
        y = layer.synthesis(pyramid)
        assert y.dtype == dtype
        assert gap(name, y, x) < tolerance


@every_manifold
@pytest.mark.parametrize("mean", ["tangent", "karcher", "inductive"])
def test_every_manifold_and_mean(name, mean):
    for boundary, count in zip(BOUNDARIES * 2, (37, 1, 16, 9, 2, 12, 3, 5), strict=True):
        layer = PseudoReversePyramid(
            manifold_of(name), levels=2, mean=mean, boundary=boundary, taps=7, xi=1.4
        )
        x = smooth(name, 2, count)
        assert gap(name, torch.nn.Sequential(layer, InversePyramid(layer))(x), x) < (1e-10)


@pytest.mark.parametrize("name", ["sphere", "spd"])
def test_scattered_points_on_curved_spaces(name):
    layer, x = PseudoReversePyramid(name, levels=3), scattered(name, 3, 67)
    assert gap(name, layer.synthesis(layer(x)), x) < 1e-10


@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
@pytest.mark.parametrize("mask", ["least_squares", "four_point", "bspline3"])
@pytest.mark.parametrize("name", ROTATIONS)
def test_half_turn_jumps(name, mask, dtype, tolerance):
    axes = torch.nn.functional.normalize(
        torch.cat([torch.eye(3), torch.randn(61, 3)]).double(), dim=-1
    )
    vectors = math.pi * axes[:, None] * (torch.rand(64, 70, 1) < 0.5)
    x = from_vectors(name, torch.nn.functional.pad(vectors, (0, 3))).to(dtype)
    layer = PseudoReversePyramid(name, mask=mask)
    pyramid = layer(x.requires_grad_())
    assert gap(name, layer.synthesis(pyramid), x) < tolerance
    assert (
        torch.autograd.grad(sum(d.square().sum() for d in pyramid.details), x)[0].isfinite().all()
    )


@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
def test_many_random_rotations(dtype, tolerance):
    layer, x = PseudoReversePyramid("quaternion"), scattered("quaternion", 64, 1000).to(dtype)
    assert gap("quaternion", layer.synthesis(layer(x)), x) < tolerance


@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
def test_every_tum_recording(data, dtype, tolerance):
    files, layer = sorted((data / "tum").glob("*/*.txt")), PseudoReversePyramid("pose")
    assert files
    for file in files:
        x = io.read(file).points.to(dtype)
        assert gap("pose", layer.synthesis(layer(x)), x) < tolerance


@every_manifold
def test_edited_details_land_on_the_manifold(name):
    layer = PseudoReversePyramid(manifold_of(name), levels=2)
    coarse, details = layer(smooth(name, 21))
    y = layer.synthesis(Pyramid(coarse, [d + 0.1 * torch.randn_like(d) for d in details]))
    geometry = resolve_geometry(manifold_of(name))
    assert gap(name, y, layer.synthesis(Pyramid(coarse, details))) > 0.01
    torch.testing.assert_close(geometry.unpack(geometry.pack(y)), y, atol=1e-10, rtol=0)
    if name in STOCK:
        manifold_of(name).assert_check_point_on_manifold(y)


@every_manifold
def test_a_constant_sequence_has_no_details(name):
    assert (
        largest(PseudoReversePyramid(manifold_of(name))(smooth(name, 40, speed=0)).details) < 1e-12
    )


@every_manifold
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_padded_batch_gives_what_each_sequence_gives_alone(name, boundary):
    options = {"decimation": "projection", "mask": "bspline2"} if boundary == "reflect" else {}
    layer = PseudoReversePyramid(manifold_of(name), levels=3, boundary=boundary, **options)
    x, lengths = smooth(name, 4, 2, 30), torch.tensor([30, 1, 17, 12])
    padded = x.clone()
    for row, length in enumerate(lengths):
        padded[row, :, length:] = torch.nan
    together = layer(padded, lengths=lengths)
    restored = layer.synthesis(together, lengths=lengths)
    for row, length in enumerate(lengths):
        alone = layer(x[row, :, :length])
        assert gap(name, together.coarse[row, :, : alone.coarse.shape[1]], alone.coarse) < 1e-10
        for batched, single in zip(together.details, alone.details, strict=True):
            torch.testing.assert_close(
                batched[row, :, : single.shape[1]], single, atol=1e-10, rtol=0
            )
            assert not batched[row, :, single.shape[1] :].any()
        assert gap(name, restored[row, :, :length], x[row, :, :length]) < 1e-10
