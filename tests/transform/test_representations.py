"""Rotation vectors, 6D pairs, wxyz and the time axis."""

import functools
import math

import pytest
import torch
from scipy.spatial.transform import Rotation

from tests.helpers import (
    REPRESENTATIONS,
    flat,
    from_vectors,
    gap,
    noisy_pair,
    smooth,
    smooth_vectors,
)
from torch_pyramid import LiveFilter, PseudoReversePyramid, codec, denoise, load_denoiser, plotting


@pytest.mark.parametrize("scale", [0, 1, math.pi, 9])
@pytest.mark.parametrize("name", REPRESENTATIONS)
def test_the_details_are_those_of_quaternions(name, scale):
    vectors = scale * smooth_vectors(3, 70, speed=0.03)
    layer, x = PseudoReversePyramid(name), from_vectors(name, vectors)
    expected = PseudoReversePyramid("quaternion")(from_vectors("quaternion", vectors))
    torch.testing.assert_close(layer(x).details, expected.details, atol=1e-9, rtol=0)
    assert gap(name, layer.synthesis(layer(x)), x) < 1e-9


def test_a_rotation_vector_comes_back_as_scipy_writes_it():
    x, layer = 5 * smooth("rotvec", 50), PseudoReversePyramid("rotvec")
    torch.testing.assert_close(
        layer.synthesis(layer(x)), torch.from_numpy(Rotation.from_rotvec(x).as_rotvec())
    )


@pytest.mark.parametrize("name", REPRESENTATIONS)
def test_gradients_on_raw_output(name):
    layer = PseudoReversePyramid(name, levels=2, taps=5, validate=name != "quaternion_wxyz")
    for x in (smooth(name, 7, speed=0) * (name != "rotvec"), 2 * torch.randn_like(smooth(name, 7))):
        assert torch.autograd.gradcheck(
            lambda x: flat(layer(x)), x.requires_grad_(), fast_mode=True
        )


@pytest.mark.parametrize("pair", [[0, 0, 0, 0, 1, 0], [1, 2, 3, -2, -4, -6]])
def test_a_degenerate_pair_is_named(pair):
    x = smooth("rot6d", 9)
    x[4] = torch.tensor(pair)
    with pytest.raises(ValueError, match=r"degenerate 6D pair.*\(4,\)"):
        PseudoReversePyramid("rot6d")(x)


@pytest.mark.parametrize("name", ["rotvec", "so3"])
def test_time_may_be_any_axis(name):
    x, lengths = smooth(name, 2, 3, 21), torch.tensor([21, 9])
    expected = PseudoReversePyramid(name)(x, lengths)
    for axis in (1, 1 - x.dim()):
        found = PseudoReversePyramid(name, time_axis=axis)(x.transpose(1, 2), lengths)
        torch.testing.assert_close(
            [part.transpose(1, 2) for part in flat(found)], list(flat(expected))
        )
    with pytest.raises(ValueError, match="time_axis=3"):
        PseudoReversePyramid(name, time_axis=3)(x)


@pytest.mark.parametrize("name", ["so3", *REPRESENTATIONS])
def test_denoisers_codec_and_plots_take_every_representation(name):
    vectors = smooth_vectors(4, 90) + 0.03 * torch.randn(4, 90, 6)
    x, q = from_vectors(name, vectors).transpose(0, 1), from_vectors("quaternion", vectors)
    cleaned = Rotation.from_quat(
        denoise(q, "quaternion", model="body").transpose(0, 1).flatten(0, 1)
    )
    expected = from_vectors(
        name, torch.from_numpy(cleaned.as_rotvec()).repeat(1, 2).reshape(90, 4, 6)
    )
    assert (
        gap(name, torch.from_numpy(denoise(x.numpy(), name, time_axis=0, model="body")), expected)
        < 1e-6
    )
    assert gap(name, load_denoiser("body", manifold=name, time_axis=0)(x), expected) < 1e-6
    assert gap(name, codec.decode(codec.encode(x, name, max_angle=1e-3, time_axis=0)), x) <= 1e-3
    pyramid = PseudoReversePyramid(name, time_axis=0)(x)
    assert len(plotting.plot_details(pyramid, name, time_axis=0).axes) == 4
    assert (
        len(plotting.plot_error(x, expected, name, time_axis=0).axes[0].lines[0].get_ydata()) == 90
    )
    assert plotting.plot_frames(x, name, time_axis=0).axes


@pytest.mark.parametrize("marks", ["none", "lengths", "valid"])
def test_what_cleans_a_clip_refuses_where_another_axis_is_plainly_time(marks):
    noisy, clean = noisy_pair("quaternion", 20, 60, noise=0.01)
    frames, given = clean.transpose(0, 1).clone(), {}
    if marks != "none":
        frames[:, 15:] = torch.randn(60, 5, 4)
        given = {marks: torch.full((60,), 15) if marks == "lengths" else torch.arange(20) < 15}
    cleaners = [
        functools.partial(denoise, manifold="quaternion"),
        functools.partial(denoise, manifold="1 quaternion"),
        load_denoiser("body"),
    ]
    for clean_up in cleaners + [LiveFilter("quaternion")] * (marks != "lengths"):
        with pytest.raises(ValueError, match="time_axis=0 or time_axis=1"):
            clean_up(frames, **given)
    if marks == "none":
        denoise(noisy, "quaternion")
        denoise(clean[0].expand(20, -1, -1), "quaternion")
        long, _ = noisy_pair("rotvec", 100, noise=0.01)
        denoise(long * torch.linspace(0.9, 1.1, 10)[:, None, None], "rotvec")
        denoise(frames, "quaternion", time_axis=1, strength=0)
        with pytest.raises(ValueError, match="time_axis=1 or time_axis=2"):
            denoise(frames.movedim(-1, 0), "quaternion", channel_axis=0)
