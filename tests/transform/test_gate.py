"""Each kind of input, on each entry point."""

import warnings

import numpy as np
import pytest
import torch

from tests.helpers import gap, noisy_pair
from torch_pyramid import (
    LiveFilter,
    PseudoReversePyramid,
    PyramidLoss,
    Trajectory,
    codec,
    denoise,
    load_denoiser,
    nn,
    resample,
)  # fmt: skip

T = 40


def live_steps(x, name):
    live = LiveFilter(name)
    return [live.step(x[:, :, t]) for t in range(T)][-1]


def bounds(name):
    return {"max_angle": 0.01} | ({"max_distance": 0.01} if name == "se3" else {})


# For `(1, 2, T, *point)`: the call, and what the user calls the points there.
ENTRIES = {
    "layer": (lambda x, name, **marks: PseudoReversePyramid(name)(x, **marks).coarse, "x"),
    "loss": (lambda x, name, **marks: PyramidLoss(name)(sound(name), x, **marks), "target"),
    "unet": (lambda x, name, **marks: nn.PyramidUNet(name, 2, 2, 4)(x, **marks), "x"),
    "conv": (lambda x, name, **marks: seeded(nn.ManifoldConv1d, name, 2, 1, 3)(x, **marks), "x"),
    "features": (lambda x, name, **marks: nn.PyramidFeatures(name)(x, **marks), "x"),
    "denoise": (lambda x, name, **marks: denoise(x, name, time_axis=2, **marks), "x"),
    "denoiser": (lambda x, name, **marks: load_denoiser("general", manifold=name)(x, **marks), "x"),
    "resample": (lambda x, name, times=range(T): resample(x, name, times, [1.5]), "x"),
    "trajectory": (lambda x, name, times=None: Trajectory(x, name, times)(), "start"),
    "live clip": (lambda x, name, **marks: LiveFilter(name)(x, **marks), "x"),
    "live step": (live_steps, "x"),
    "codec": (lambda x, name: codec.decode(codec.encode(x, name, **bounds(name))), "x"),
}
FILLING = ["unet", "conv", "features", "denoise", "denoiser", "live clip"]
TAKING_RAW = ["unet", "conv", "features"]
every_entry = pytest.mark.parametrize("entry", ENTRIES)


def seeded(kind, *arguments):
    torch.manual_seed(1)
    return kind(*arguments)


def sound(name):
    torch.manual_seed(0)
    return noisy_pair(name, 1, 2, T, noise=0.01)[0]


def spoiled(name, edit):
    x = sound(name)
    x[0, 1, 20] = edit(x[0, 1, 20].clone())
    return x


@every_entry
@pytest.mark.parametrize(
    ("name", "make", "cause"),
    [
        ("so3", lambda: sound("so3").long(), "floating-point"),
        ("so3", lambda: sound("so3").to(torch.complex64), "floating-point"),
        ("so3", lambda: sound("so3").numpy().astype(str), "array of numbers"),
        ("so3", lambda: sound("quaternion"), "shape"),
        ("so3", lambda: spoiled("so3", torch.neg), "reflection"),
        ("so3", lambda: spoiled("so3", lambda x: 2 * x), "not orthogonal"),
        ("se3", lambda: spoiled("se3", lambda x: x.T), "transposed"),
        ("rot6d", lambda: sound("rot6d_interleaved"), "rot6d_interleaved"),
    ],
)
def test_what_is_no_point_is_refused_by_its_own_name(entry, name, make, cause):
    call, argument = ENTRIES[entry]
    with pytest.raises((ValueError, TypeError), match=cause) as refusal:
        call(make(), name)
    assert argument in str(refusal.value).replace(":", " ").split()


@every_entry
@pytest.mark.parametrize("name", ["so3", "quaternion"])
@pytest.mark.parametrize("value", [torch.nan, torch.inf, 0.0])
def test_an_unmarked_hole_is_refused_or_else_missing_for_the_live_filter(entry, name, value):
    call, x = ENTRIES[entry][0], spoiled(name, lambda x: torch.full_like(x, value))
    if entry.startswith("live"):
        assert torch.equal(call(x, name), call(spoiled(name, lambda x: x * torch.nan), name))
        assert call(x, name).isfinite().all()
    else:
        with pytest.raises(ValueError, match=r"NaN|zero|orthogonal"):
            call(x, name)


@every_entry
def test_arrays_of_any_float_dtype_give_what_tensors_do(entry):
    call, x = ENTRIES[entry][0], sound("so3")
    expected, array = call(x, "so3").detach(), x.numpy()
    backwards = array[:, :, ::-1].copy()[:, :, ::-1]
    for given in (array.astype(">f8"), array.astype(np.longdouble), backwards, np.ma.array(array)):
        torch.testing.assert_close(torch.as_tensor(call(given, "so3")).detach(), expected)
    for given in (x.half(), x.bfloat16(), array.astype(np.float16)):
        assert torch.as_tensor(call(given, "so3")).isfinite().all()


@every_entry
def test_a_masked_sample_is_filled_or_refused(entry):
    call, x = ENTRIES[entry][0], spoiled("rotvec", lambda x: x * 0 - 9999)
    masked = np.ma.masked_equal(x.numpy(), -9999)
    if entry in FILLING:
        expected = call(x, "rotvec", valid=x[..., 0] != -9999)
        torch.testing.assert_close(torch.as_tensor(call(masked, "rotvec")), expected)
    elif entry == "live step":
        assert np.array_equal(call(masked, "rotvec"), call(masked.filled(np.nan), "rotvec"))
    else:
        with pytest.raises(ValueError, match=r"masked.*denoise"):
            call(masked, "rotvec")


@every_entry
def test_standardised_6d_is_pointed_out_unless_raw_output_is_usual(entry):
    x = sound("rot6d")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        marks = {"strength": 1} if entry == "denoise" else {}
        ENTRIES[entry][0]((x - x.mean(2, keepdim=True)) / x.std(2, keepdim=True), "rot6d", **marks)
    has_warned = any("standardised" in str(warning.message) for warning in said)
    assert has_warned == (entry not in ["layer", *TAKING_RAW])


BAD_MARKS = {
    "lengths": (["layer", "loss", *FILLING[:5]], [[T + 1], [0], [2.5], [3, 4, 5], "long"]),
    "valid": (FILLING, [np.ones(T), np.ones(T - 1, bool), "all"]),
    "times": (
        ["denoise", "denoiser", "resample", "trajectory"],
        [range(T - 1), [0] * T, "now", np.ma.masked_equal(np.arange(T), 3)],
    ),
}


@pytest.mark.parametrize(
    ("entry", "mark"), [(entry, mark) for mark, (own, _) in BAD_MARKS.items() for entry in own]
)
def test_bad_marks_are_refused_by_their_own_name(entry, mark):
    for value in BAD_MARKS[mark][1]:
        with pytest.raises((ValueError, TypeError), match=mark):
            ENTRIES[entry][0](sound("so3"), "so3", **{mark: value})


def test_a_masked_channel_leaves_the_others_their_samples():
    noisy, clean = (x.numpy() for x in noisy_pair("euclidean", 200, noise=0.01))
    masked = np.ma.array(noisy, mask=False)
    masked[:, 2], masked[50:55, 0] = np.ma.masked, np.ma.masked
    result = denoise(masked, "euclidean")
    assert np.isnan(result[:, 2]).all()
    assert np.abs(result - clean)[:, :2].max() < 0.02


@pytest.mark.parametrize("name", ["rot6d", "quaternion", "pose", "sphere", "so3", "spd"])
def test_a_last_layer_that_starts_at_zero_learns(name):
    target = sound(name)
    bias = torch.zeros_like(target[0, 0, 0], requires_grad=True)
    PyramidLoss(name)(bias.expand_as(target), target).backward()
    assert bias.grad.isfinite().all()
    assert bias.grad.any()


@pytest.mark.parametrize("count", range(130, 140))
def test_new_times_in_float32_may_end_on_the_last_stamp(count):
    times, x = np.arange(count) / 30, noisy_pair("rotvec", count)[0]
    result = resample(x, "rotvec", times, torch.linspace(0, times[-1], 9))
    assert gap("rotvec", result[-1], x[-1]) < 1e-4
    with pytest.raises(ValueError, match="float64"):
        resample(x, "rotvec", times + 1.7e9, torch.tensor([1.7e9]))
