"""`stationary=True`, and what helps to reason about any layer."""

import numpy as np
import pytest
import torch
from scipy import ndimage

from tests.helpers import BOUNDARIES, NAMED, STOCK, flat, gap, manifold_of, noisy_pair, smooth
from torch_pyramid import PseudoReversePyramid, PyramidLoss, ops, plotting, streaming

FILTERS = [
    {},
    {"mask": "four_point"},
    {"mask": "bspline2", "decimation": "projection"},
    {"decimation": "causal", "shift": 1},
    {"learn_xi": True, "xi": 1.4, "taps": 11},
]


def stationary(name, **options):
    return PseudoReversePyramid(manifold_of(name), stationary=True, **options)


@pytest.mark.parametrize("options", FILTERS)
def test_one_level_is_the_mean_over_both_shifts(options):
    x = torch.randn(2, 64, 3).double()
    layer = stationary("euclidean", levels=1, boundary="periodic", **options)
    both = [layer.refine(layer.decimate(x.roll(k, 1))).roll(-k, 1) for k in (0, 1)]
    torch.testing.assert_close(layer(x).coarse, sum(both) / 2, atol=1e-12, rtol=0)


def test_four_point_is_the_known_filter_dilated():
    x = curve = torch.randn(50, 1).double()
    for level in range(3):
        taps = np.zeros(6 * 2**level + 1)
        taps[:: 2**level] = np.array([-1, 0, 9, 16, 9, 0, -1]) / 32
        curve = ndimage.convolve1d(curve, taps, 0, mode="mirror")
    layer = stationary("euclidean", levels=3, mask="four_point", boundary="reflect")
    np.testing.assert_allclose(layer(x).coarse, curve, atol=1e-14)


@pytest.mark.parametrize("name", [*NAMED, *STOCK])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_round_trip_with_lengths_and_time_first(name, boundary):
    layer = stationary(name, levels=2, boundary=boundary, time_axis=0, xi=1.4, taps=7)
    x, lengths = noisy_pair(name, 3, 33, noise=0.02)[0].movedim(1, 0), torch.tensor([33, 1, 20])
    pyramid = layer(x, lengths)
    assert {part.shape[:2] for part in flat(pyramid)} == {(33, 3)}
    assert gap(name, layer.synthesis(pyramid, lengths)[:20, ::2], x[:20, ::2]) < 1e-12
    torch.testing.assert_close([p[:20, 2] for p in flat(pyramid)], list(flat(layer(x[:20, 2]))))


@pytest.mark.parametrize("name", ["quaternion", "pose", "sphere", "spd"])
def test_a_shifted_input_gives_shifted_details(name):
    layer, x = stationary(name, levels=2, boundary="periodic"), noisy_pair(name, 41, noise=0.01)[0]
    shifted = [detail.roll(7, 0) for detail in layer(x).details]
    torch.testing.assert_close(layer(x.roll(7, 0)).details, shifted, atol=1e-10, rtol=0)


@pytest.mark.parametrize("name", ["quaternion", "sphere"])
def test_gradcheck_for_the_input_and_xi(name):
    layer = stationary(name, levels=2, learn_xi=True, taps=5).double()
    x, raw_xi = (
        noisy_pair(name, 9)[0].requires_grad_(),
        layer.gamma.raw_xi.detach().requires_grad_(),
    )

    def analysed(x, raw_xi):
        return flat(torch.func.functional_call(layer, {"gamma.raw_xi": raw_xi}, (x,)))

    assert torch.autograd.gradcheck(analysed, (x, raw_xi), fast_mode=True)


def test_the_loss_edits_plots_and_streams_take_it():
    layer, (x, clean) = stationary("pose", mask="four_point"), noisy_pair("pose", 700)
    loss, pyramid = PyramidLoss("pose", stationary=True), layer(x)
    assert loss(x, x) == 0 < loss(x, clean)
    assert gap("pose", layer.synthesis(ops.shrink(pyramid, 0.5)), clean) < gap("pose", x, clean) / 2
    assert len(plotting.plot_details(pyramid).axes) == 8
    parts = list(streaming.analyse(layer, x.split(90), chunk=128))
    torch.testing.assert_close(torch.cat([part.details[0] for part in parts]), pyramid.details[0])
    assert gap("pose", torch.cat(list(streaming.synthesise(layer, parts, chunk=100))), x) < 1e-12
    with pytest.raises(ValueError, match="stationary=False"):
        ops.drop_even(pyramid)
    with pytest.raises(ValueError, match="stationary=False"):
        PseudoReversePyramid("pose").synthesis(pyramid)


@pytest.mark.parametrize("is_stationary", [False, True])
@pytest.mark.parametrize("options", FILTERS)
def test_noise_gains_agree_with_a_simulation(options, is_stationary):
    layer = PseudoReversePyramid(
        "euclidean", levels=3, boundary="periodic", stationary=is_stationary, **options
    )
    with torch.no_grad():
        found = [part.square().mean().sqrt() for part in flat(layer(torch.randn(1 << 14, 8)))]
    torch.testing.assert_close(layer.noise_gains(), torch.stack(found), atol=0, rtol=0.03)


@pytest.mark.parametrize("is_stationary", [False, True])
def test_approximations_add_one_level_at_a_time(is_stationary):
    layer = PseudoReversePyramid(
        "pose", levels=2, mask="four_point", time_axis=0, stationary=is_stationary
    )
    x, lengths = (
        smooth("pose", 2, 50, speed=0.2).movedim(1, 0).requires_grad_(),
        torch.tensor([50, 31]),
    )
    pyramid = layer(x, lengths)
    curves = layer.approximations(pyramid, lengths)
    misses = [gap("pose", curve[:31], x[:31]) for curve in curves]
    assert misses[0] > misses[1] > 1e-12 > misses[2]
    alone = layer.approximations(layer(x[:31, 1]))
    torch.testing.assert_close([curve[:31, 1] for curve in curves], alone)
    torch.testing.assert_close(torch.jit.script(layer).approximations(pyramid, lengths), curves)
    assert torch.autograd.grad(curves[0].sum(), x)[0].any()
    assert len(plotting.plot_approximations(curves, "pose", time_axis=0).axes) == 6


def test_thresholds_for_each_level_and_sequence_can_be_learned():
    pyramid = PseudoReversePyramid("quaternion", levels=2)(noisy_pair("quaternion", 3, 40)[0])
    thresholds = (0.2 * torch.rand(2, 3)).double().requires_grad_()
    shrunk = ops.shrink(pyramid, thresholds)
    alone = pyramid._replace(pyramid.coarse[1], [detail[1] for detail in pyramid.details])
    expected = ops.shrink(alone, thresholds[:, 1].tolist()).details
    torch.testing.assert_close([detail[1] for detail in shrunk.details], expected)
    assert torch.autograd.gradcheck(
        lambda t: tuple(ops.shrink(pyramid, t).details), thresholds, fast_mode=True
    )
    with pytest.raises(ValueError, match="2 of them"):
        ops.shrink(pyramid, torch.ones(3))
