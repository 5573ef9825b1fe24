"""What the details are, against the definitions written out in NumPy, RoMa and SciPy."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from benchmarks import published
from benchmarks.textbook import TextbookPyramid
from tests.helpers import BOUNDARIES, ROTATIONS, from_vectors, gap, largest, scattered, smooth
from torch_pyramid import PseudoReversePyramid, io, manifolds, masks, ops, pseudo_reverse, theory


def subdivision_matrix(mask, count):
    """`(S c)_j = Σ_k α_{j-2k} c_k` for a periodic sequence of `count` coarse samples."""
    matrix = np.zeros((2 * count, count))
    for k in range(count):
        np.add.at(matrix[:, k], (mask.indices + 2 * k) % (2 * count), mask.coefficients)
    return matrix


@pytest.mark.parametrize(
    "mask", [masks.least_squares(), masks.bspline(2), masks.bspline(5), masks.bspline(0)]
)
@pytest.mark.parametrize("rows", [1, 300])  # both layouts of the convolution
def test_refinement_and_projection_follow_their_definitions(mask, rows):
    layer = PseudoReversePyramid(
        "euclidean", mask=mask, decimation="projection", boundary="periodic", tol=1e-14
    )
    x = torch.randn(rows, 22, 2, dtype=torch.float64)
    np.testing.assert_allclose(
        layer.refine(x), subdivision_matrix(mask, 22) @ x.numpy(), atol=1e-12
    )
    np.testing.assert_allclose(
        layer.decimate(x), np.linalg.pinv(subdivision_matrix(mask, 11)) @ x.numpy(), atol=1e-9
    )


@pytest.mark.parametrize("shift", [0, 1, -3])
def test_causal_decimation_follows_the_paper(shift):
    layer = PseudoReversePyramid(
        "euclidean", decimation="causal", xi=1.4, shift=shift, tol=1e-14, boundary="periodic"
    )
    x, gamma = torch.randn(40, 1, dtype=torch.float64), pseudo_reverse("least_squares", 1.4).gamma
    expected = [
        gamma.coefficients @ x.numpy()[(2 * (j - gamma.indices) + shift) % 40] for j in range(20)
    ]
    np.testing.assert_allclose(layer.decimate(x), expected, atol=1e-11)


@pytest.mark.parametrize("mean", ["tangent", "karcher", "inductive"])
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("count", [2, 3, 9])
def test_boundaries_are_those_of_numpy_pad(boundary, count, mean):
    mode = {"geodesic": "reflect", "constant": "edge", "reflect": "reflect", "periodic": "wrap"}[
        boundary
    ]
    options = {"reflect_type": "odd"} if boundary == "geodesic" else {}
    x, mask = torch.randn(count, 1, dtype=torch.float64), masks.least_squares(6, 1)
    longer = np.pad(x.numpy(), ((8, 8), (0, 0)), mode, **options)
    expected = (subdivision_matrix(mask, count + 16) @ longer)[16:-16]
    layer = PseudoReversePyramid("euclidean", mask=mask, boundary=boundary, mean=mean)
    np.testing.assert_allclose(layer.refine(x), expected, atol=1e-12)


def test_the_fast_path_agrees_with_the_textbook_on_roma():
    x = smooth("quaternion", 2, 800, speed=0.002)
    ours = PseudoReversePyramid("quaternion", levels=2, xi=1.4, taps=17, boundary="constant")(x)
    for mine, theirs in zip(ours.details, TextbookPyramid(2, 1.4, 17).analysis(x)[1], strict=True):
        assert (mine - theirs).abs().max() < 2e-3 * theirs.abs().max()


def test_a_pose_detail_is_translation_then_rotation_in_the_body_frame():
    layer, x = PseudoReversePyramid("pose", levels=1), scattered("pose", 12)
    coarse, (detail,) = layer(x)
    predicted = layer.refine(coarse).numpy()
    frame = Rotation.from_quat(predicted[:, 3:]).inv()
    np.testing.assert_allclose(
        detail[:, :3], frame.apply(x[:, :3].numpy() - predicted[:, :3]), atol=1e-12
    )
    np.testing.assert_allclose(
        detail[:, 3:], (frame * Rotation.from_quat(x[:, 3:])).as_rotvec(), atol=1e-12
    )
    torch.testing.assert_close(coarse[:, :3], PseudoReversePyramid("euclidean").decimate(x[:, :3]))


def test_details_ignore_rigid_motion_sign_and_representation():
    vectors = torch.randn(2, 50, 6, dtype=torch.float64)
    matrices, poses, motion = (
        from_vectors("se3", vectors),
        from_vectors("pose", vectors),
        scattered("se3", 1),
    )
    poses[..., 3:] *= torch.randn(2, 50, 1).sign()
    expected = PseudoReversePyramid("se3")(matrices).details
    torch.testing.assert_close(PseudoReversePyramid("se3")(motion @ matrices).details, expected)
    torch.testing.assert_close(PseudoReversePyramid("pose")(poses).details, expected)
    turn = motion[0, :3, :3]
    in_new_body_frame = PseudoReversePyramid("so3")(matrices[..., :3, :3] @ turn).details
    torch.testing.assert_close(in_new_body_frame, [d[..., 3:] @ turn for d in expected])


def test_signs_do_not_matter_at_exact_half_turns():
    x = torch.eye(4, dtype=torch.float64)[torch.randint(4, (8, 40))]
    layer = PseudoReversePyramid("quaternion", mask="four_point")
    torch.testing.assert_close(layer(x * torch.randn(8, 40, 1).sign()).details, layer(x).details)


def test_smooth_quaternions_keep_their_signs():
    layer, x = PseudoReversePyramid("quaternion"), -smooth("quaternion", 100)
    torch.testing.assert_close(layer.synthesis(layer(x)), x)


@pytest.mark.parametrize("name", [*ROTATIONS, "euclidean", "sphere"])
@pytest.mark.parametrize(
    "options",
    [{}, {"learn_xi": True}, {"taps": 7}, {"decimation": "projection", "mask": "bspline3"}],
)
@pytest.mark.parametrize("count", [17, 64, 101])
def test_a_steady_spin_has_no_details_up_to_both_ends(name, options, count):
    velocity = torch.tensor([0.09, 0.12, 0, 0.3, -0.1, 0.2], dtype=torch.float64)
    velocity = velocity / (
        100 if name == "sphere" else 1
    )  # its windows must span less than a half turn
    x = from_vectors(name, velocity * torch.arange(count)[:, None])
    assert largest(PseudoReversePyramid(name, **options)(x).details) < 1e-11


@pytest.mark.parametrize(("decimation", "order"), [("causal", 1), ("centered", 2)])
def test_the_order_of_the_even_details(decimation, order):
    layer = PseudoReversePyramid("euclidean", levels=1, decimation=decimation)
    sizes = [
        largest([layer(published.morlet(count)).details[0][::2]]) for count in (2561, 5121, 10241)
    ]
    assert -np.diff(np.log2(sizes)) == pytest.approx([order, order], abs=0.05)


@pytest.mark.parametrize("decimation", ["causal", "centered"])
@pytest.mark.parametrize("tol", [1e-4, 1e-9])
@pytest.mark.parametrize("count", [100, 101])
def test_even_details_vanish_for_a_reversible_mask(decimation, tol, count):
    layer = PseudoReversePyramid(
        "euclidean", mask="bspline3", decimation=decimation, tol=tol, levels=1
    )
    assert largest([layer(torch.rand(count, 2, dtype=torch.float64)).details[0][::2]]) < 3 * tol


def test_moving_outside_zeros_shortens_gamma():
    plain, moved = (
        PseudoReversePyramid("euclidean", mask="bspline7", **options)
        for options in ({}, {"zeros": "outside", "xi": 1.0})
    )
    assert moved.spec.decimation.size < plain.spec.decimation.size
    assert largest(moved(torch.arange(50.0).double()[:, None]).details) < 1e-12


@pytest.mark.parametrize("levels", [1, 2, 3, 4])
def test_table_4(levels):
    layer, x = (
        PseudoReversePyramid("euclidean", levels=levels, **published.TABLE_4_OPTIONS),
        published.morlet(),
    )
    error, expected = (
        float((layer.synthesis(ops.drop_even(layer(x))) - x).abs().max()),
        published.TABLE_4_SMOOTH[levels - 1],
    )
    assert abs(error - expected) <= 0.02 * expected + 0.0002


@given(
    st.sampled_from(["least_squares", "least_squares_3_1", "least_squares_4_2"]),
    st.floats(0.2, 4),
    st.floats(0.01, 3),
)
def test_the_bounds_hold(mask, xi, rate):
    x = torch.sin(2 * math.pi * math.ceil(rate * 20) * torch.arange(128).double() / 128)[:, None]
    x = x + (rate > 1) * torch.randn_like(x)
    layer = PseudoReversePyramid(
        "euclidean", levels=3, mask=mask, xi=xi, decimation="causal", tol=1e-12, boundary="periodic"
    )
    pyramid, bounds = layer(x), theory.even_detail_bounds(mask, xi)
    evens, step = [largest([d[::2]]) for d in pyramid.details], float((x - x.roll(1)).abs().max())
    assert (
        evens[-1]
        <= min(bounds.operator_norm * float(x.abs().max()), bounds.lipschitz * step) + 1e-9
    )
    assert all(
        size <= bounds.for_smooth_curve(step, 1, depth) + 1e-9
        for depth, size in enumerate(evens[::-1])
    )
    moved = float((layer.synthesis(ops.drop_even(pyramid)) - x).abs().max())
    assert moved <= theory.synthesis_error_bound(mask, evens) + 1e-9


def test_xi_for_data_finds_the_smallest_even_details():
    x, options = published.morlet(), {"levels": 1, "decimation": "causal", "shift": 1, "tol": 1e-8}
    best = theory.xi_for_data(x, "euclidean", **options)
    sizes = [
        PseudoReversePyramid("euclidean", xi=xi, **options)(x).details[0][::2].norm()
        for xi in (best, 0.8 * best, 1.2 * best)
    ]
    assert sizes[0] < min(sizes[1:])


@pytest.mark.parametrize(
    ("name", "manifold"),
    [
        ("so3", manifolds.SO3),
        ("pose", manifolds.Pose),
        ("sphere", manifolds.Sphere),
        ("spd", manifolds.SPD),
    ],
)
def test_the_karcher_mean_zeroes_the_weighted_logs(name, manifold):
    x, gamma = smooth(name, 40, speed=0.1), pseudo_reverse("least_squares", 1.4).gamma
    weights = torch.tensor(gamma.coefficients[:5] / gamma.coefficients[:5].sum())
    assert weights.min() < 0
    mean = PseudoReversePyramid(name, decimation="causal", xi=1.4, taps=5, mean="karcher").decimate(
        x
    )[10]
    logs = manifold().logmap(mean, x[2 * (10 - gamma.indices[:5])])
    assert torch.tensordot(weights, logs, 1).abs().max() < 1e-12


@pytest.mark.parametrize("name", ["so3", "sphere"])
def test_the_tangent_mean_meets_the_karcher_mean_at_third_order(name):
    def distance(step):
        t = step * torch.arange(-8, 9, dtype=torch.float64)[:, None]
        x = from_vectors(name, torch.sin(t * torch.arange(1, 7) / 2 + torch.arange(6)))
        tangent, karcher = (
            PseudoReversePyramid(name, mean=mean).refine(x)[16:18]
            for mean in ("tangent", "karcher")
        )
        return gap(name, tangent, karcher)

    assert math.log2(distance(0.04) / distance(0.02)) > 2.8


def test_the_inductive_mean_folds_by_falling_weight():
    x = smooth("quaternion", 9, speed=0.4)
    points = Rotation.from_quat(x)
    mean, total = points[4], 9 / 16
    for index, weight in ((5, 9 / 16), (3, -1 / 16), (6, -1 / 16)):
        total += weight
        mean = mean * Rotation.from_rotvec(
            (mean.inv() * points[index]).as_rotvec() * weight / total
        )
    found = PseudoReversePyramid("quaternion", mask="four_point", mean="inductive").refine(x)[9]
    assert gap("quaternion", found, torch.from_numpy(mean.as_quat())) < 1e-12


def test_a_karcher_mean_that_does_not_converge_is_reported():
    with pytest.warns(UserWarning, match="did not converge"):
        PseudoReversePyramid("sphere", mean="karcher", decimation="causal").decimate(
            scattered("sphere", 60)
        )


@pytest.mark.parametrize(
    ("decimation", "median", "most"), [("centered", 0.08, 0.25), ("projection", 0.006, 0.06)]
)
def test_the_papers_compression(data, decimation, median, most):
    x, layer = (
        io.read(data / "paper" / "se3_curve.txt").points,
        PseudoReversePyramid(
            "pose", decimation=decimation, xi=None if decimation == "projection" else 0.64
        ),
    )
    kept = ops.keep_largest(layer(x), count=12)
    assert (len(kept.coarse), sum(int(d.any(-1).sum()) for d in kept.details)) == (41, 12)
    distances = manifolds.Pose().dist(layer.synthesis(kept), x)
    assert distances.median() <= median
    assert distances.max() <= most


def test_a_causal_coarse_curve_looks_ahead_only_through_its_boundary():
    x = torch.randn(40, 1).double()
    later = x + (torch.arange(40) > 10)[:, None]
    for boundary, looks_ahead in (("constant", False), ("geodesic", True)):
        layer = PseudoReversePyramid("euclidean", levels=1, decimation="causal", boundary=boundary)
        assert torch.allclose(layer.decimate(x)[:5], layer.decimate(later)[:5]) != looks_ahead
