import math

import pytest
import torch

from tests.helpers import (
    NAMED,
    STOCK,
    assert_same,
    from_vectors,
    gap,
    manifold_of,
    scattered,
    smooth,
)
from torch_pyramid import (
    InversePyramid,
    PseudoReversePyramid,
    Pyramid,
    export,
    manifolds,
    ops,
)


@pytest.mark.parametrize("name", NAMED)
@pytest.mark.parametrize("count", [1, 3, 4, 41])
def test_edits_treat_each_sequence_alone(name, count):
    layer, x = PseudoReversePyramid(name, levels=2), smooth(name, 3, count, speed=0.3)
    pyramid = layer(x)
    before = [d.clone() for d in pyramid.details]
    assert [tuple(n.shape) for n in ops.detail_norms(pyramid)] == [
        (3, math.ceil(count / 2)),
        (3, count),
    ]
    for edit in (
        ops.drop_even,
        ops.enhance,
        lambda p: ops.keep_largest(p, count=2),
        lambda p: ops.shrink(p, 0.01),
    ):
        alone = edit(pyramid._replace(pyramid.coarse[1], [d[1] for d in pyramid.details]))
        torch.testing.assert_close([d[1] for d in edit(pyramid).details], alone.details)
    torch.testing.assert_close(pyramid.details, before, atol=0, rtol=0)
    assert not ops.drop_even(pyramid).details[-1][:, ::2].any()
    torch.testing.assert_close(ops.drop_even(pyramid).details[-1][:, 1::2], before[-1][:, 1::2])


@pytest.mark.parametrize("name", ["so3", "pose", "sphere", "spd", *STOCK])
def test_norms_are_distances_to_the_prediction(name):
    own = {
        "so3": manifolds.SO3,
        "pose": manifolds.Pose,
        "sphere": manifolds.Sphere,
        "spd": manifolds.SPD,
    }
    manifold = own[name]() if name in own else manifold_of(name)
    layer, x = PseudoReversePyramid(manifold, levels=1), smooth(name, 20, speed=0.4)
    pyramid = layer(x)
    (norms,) = ops.detail_norms(pyramid)
    torch.testing.assert_close(
        norms,
        manifold.dist(layer.refine(pyramid.coarse), x),
        atol=1e-3 if name in STOCK else 1e-12,
        rtol=0,
    )


def test_keep_largest_weighs_metres_against_radians():
    details = torch.zeros(4, 6)
    details[0, 0], details[1, 5] = 1.2, 1.0
    pyramid = Pyramid(smooth("pose", 2).float(), [details], "pose")
    assert ops.keep_largest(pyramid, count=1).details[0][1].any()
    assert ops.keep_largest(pyramid, fraction=0.25, metres_per_radian=1).details[0][0].any()
    with pytest.raises(ValueError, match="exactly one"):
        ops.keep_largest(pyramid)


def test_contrast_enhancement_raises_the_largest_fifth_by_two_fifths():
    pyramid = PseudoReversePyramid("so3")(smooth("so3", 320, speed=0.05))
    for old, new in zip(
        ops.detail_norms(pyramid), ops.detail_norms(ops.enhance(pyramid)), strict=True
    ):
        gains = (new / old)[old.argsort(descending=True)]
        fifth = len(old) // 5
        torch.testing.assert_close(gains[:fifth], torch.full_like(gains[:fifth], 1.4))
        torch.testing.assert_close(gains[fifth:-1], torch.ones_like(gains[fifth:-1]))


@pytest.mark.parametrize("name", ["so3", "pose", "sphere"])
def test_enhancement_stays_inside_the_injectivity_radius(name):
    pyramid = ops.enhance(
        PseudoReversePyramid(name)(scattered(name, 100)), fraction=1, gain=5, manifold=name
    )
    assert 3 < max(float(d[..., -3:].norm(dim=-1).max()) for d in pyramid.details) <= math.pi


@pytest.mark.parametrize(("mode", "expected"), [("soft", 3), ("hard", 5), ("garrote", 4.2)])
def test_shrinkage(mode, expected):
    details = torch.tensor([[3.0, 4], [1, 0], [0, 0]], requires_grad=True)
    shrunk = ops.shrink(Pyramid(torch.zeros(2, 2), [details], "euclidean"), 2.0, mode=mode).details[
        0
    ]
    torch.testing.assert_close(
        shrunk, torch.tensor([[0.6 * expected, 0.8 * expected], [0, 0], [0, 0]])
    )
    assert torch.autograd.grad(shrunk.sum(), details)[0].isfinite().all()


def test_upsampling_recovers_a_smooth_curve():
    t = torch.linspace(0, 2, 81, dtype=torch.float64)[:, None]
    curve = from_vectors("se3", torch.sin(t + torch.arange(6)))
    finer = ops.upsample(curve[::8], "se3", times=3)
    assert gap("se3", finer[::8], curve[::8]) < 1e-12
    assert gap("se3", finer[16:-16], curve[16:-16]) < 1e-3  # geodesic interpolation leaves 1e-2


EDITS = [
    ops.drop_even,
    ops.enhance,
    lambda p, **options: ops.keep_largest(p, fraction=0.2, **options),
    lambda p, **options: ops.shrink(p, [0.01, 0.02], **options),
    lambda p, **options: ops.unflatten(2 * ops.flatten(p, **options), p, **options),
]


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("name", ["se3", "spd"])
def test_a_padded_sequence_is_edited_as_alone_on_any_axis(name, edit):
    layer, lengths = PseudoReversePyramid(name, levels=2, time_axis=1), torch.tensor([50, 13])
    x = smooth(name, 2, 4, 50, speed=0.4).transpose(1, 2)
    coarse, details = layer(x, lengths)
    details[-1][1, 13:] = torch.nan
    together = edit((coarse, details), manifold=name, lengths=lengths, time_axis=1)
    alone = edit(layer(x[1:, :13]))
    for padded, own in zip(together.details, alone.details, strict=True):
        torch.testing.assert_close(padded[1:, : own.shape[1]], own)
        assert not padded[1, own.shape[1] :].any()


def test_flatten_joins_the_levels_along_time():
    pyramid = PseudoReversePyramid("rot6d", levels=2, time_axis=1)(smooth("rot6d", 2, 9, 5))
    assert torch.equal(ops.flatten(pyramid), torch.cat(pyramid.details, 1))
    assert_same(ops.unflatten(ops.flatten(pyramid), pyramid), pyramid)
    with pytest.raises(ValueError, match=r"\[2, 14, 5, 3\]"):
        ops.unflatten(torch.zeros(2, 13, 5, 3), pyramid)


def test_half_precision_is_computed_in_float32():
    coarse, details = PseudoReversePyramid("quaternion")(smooth("quaternion", 64))
    half = [detail.half().requires_grad_() for detail in details]
    expected = ops.detail_norms((coarse, [detail.double() for detail in half]), "quaternion")
    found = [norms.double() for norms in ops.detail_norms((coarse.half(), half), "quaternion")]
    torch.testing.assert_close(found, expected, atol=1e-7, rtol=1e-3)
    gradients = torch.autograd.grad(
        ops.flatten(ops.enhance(Pyramid(coarse.half(), half, "quaternion"))).sum(), half
    )
    assert all(gradient.isfinite().all() for gradient in gradients)


class EveryEdit(torch.nn.Module):
    def forward(self, pyramid: Pyramid) -> Pyramid:
        pyramid = ops.enhance(ops.shrink(ops.drop_even(pyramid), 0.001), gain=2.0)
        pyramid = ops.shrink(ops.keep_largest(pyramid, fraction=0.4), [0.001], mode="hard")
        return ops.unflatten(ops.flatten(pyramid), pyramid)


@pytest.mark.slow
def test_edits_script_compile_and_export_between_a_layer_and_its_inverse(tmp_path):
    layer = PseudoReversePyramid("quaternion", levels=1, taps=5)
    network = torch.nn.Sequential(layer, EveryEdit(), InversePyramid(layer))
    x = scattered("quaternion", 3, 21)
    export(network, tmp_path / "edit.pt")
    export(network, tmp_path / "edit.pt2", example=x)
    for other in (
        torch.jit.load(tmp_path / "edit.pt"),
        torch.export.load(tmp_path / "edit.pt2").module(),
        torch.compile(network, backend="eager", fullgraph=True),
    ):
        torch.testing.assert_close(other(x), network(x))
