"""Both kinds of kernels against their oracle, the reference. With a GPU, Warp's run there too."""

import itertools
import math
import warnings

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.utils._pytree import tree_leaves

from tests.helpers import (
    BOUNDARIES,
    DEVICES,
    NAMED,
    QUICK_KERNELS,
    QUICK_WARP,
    REPRESENTATIONS,
    flat,
    from_vectors,
    gap,
    noisy_pair,
    on_the_reference,
    scattered,
    smooth,
)
from torch_pyramid import PseudoReversePyramid, PyramidLoss, io, use_kernels
from torch_pyramid.manifolds.registry import MANIFOLDS

# A path that failed would warn, and be the reference.
pytestmark = pytest.mark.filterwarnings("error:.*did not load")

FILTERS = [
    {},
    {"xi": 1.4, "taps": 17},
    {"learn_xi": True, "taps": 9},
    {"learn_xi": True, "decimation": "causal", "shift": 1, "taps": 8},
    {"mask": "bspline2", "decimation": "projection"},
    {"mask": "bspline3", "shift": -3},
    {"mask": "two_point"},
]


def cases(names, *dtypes):
    """Each path that serves them, as the mode that asks for it and a device."""
    found = []
    for name, dtype in itertools.product(names, dtypes):
        paths = [(True, "cpu", QUICK_KERNELS)]
        paths += [("warp", device, QUICK_WARP) for device in DEVICES if MANIFOLDS[name].gpu_kernels]
        for mode, device, quick in paths:
            marks = [] if (name, dtype) in quick else pytest.mark.slow
            label = f"{name}-{dtype}-{mode}-{device}"
            found.append(pytest.param(name, dtype, mode, device, marks=marks, id=label))
    return pytest.mark.parametrize(("name", "dtype", "mode", "device"), found)


def results(layer, x, lengths):
    """Both directions, and their gradients for fixed random weights."""
    torch.manual_seed(1)
    parts = flat(layer(x, lengths))
    to_input = torch.autograd.grad(
        parts, [x, *layer.parameters()], [torch.randn(p.shape).to(p) for p in parts]
    )
    moved = [
        (part.detach() + 0.02 * torch.randn(part.shape).to(part)).requires_grad_() for part in parts
    ]
    y = layer.synthesis((moved[0], moved[1:]), lengths)
    return parts, to_input, y, torch.autograd.grad(y, moved, torch.randn(y.shape).to(y))


@cases([*NAMED, *REPRESENTATIONS, "angle", "spd_log"], torch.float64)
@given(
    options=st.sampled_from(FILTERS),
    boundary=st.sampled_from(BOUNDARIES),
    levels=st.integers(1, 3),
    count=st.integers(1, 45),
    padded=st.booleans(),
    time_axis=st.integers(0, 2),
    stationary=st.booleans(),
    batch=st.sampled_from([(1, 1), (2, 3), (7, 3)]),
)
def test_values_and_gradients(
    name,
    dtype,
    mode,
    device,
    options,
    boundary,
    levels,
    count,
    padded,
    time_axis,
    stationary,
    batch,
):
    torch.manual_seed(count)
    layer = PseudoReversePyramid(
        name,
        levels=levels,
        boundary=boundary,
        time_axis=time_axis,
        validate=False,
        stationary=stationary,
        **options,
    ).to(dtype)
    x = noisy_pair(name, *batch, count, noise=0.03)[0].movedim(2, time_axis).requires_grad_()
    lengths = torch.randint(1, count + 1, batch[:1]) if padded else None
    with on_the_reference():
        expected = results(layer, x, lengths)
    with use_kernels(mode):
        found = results(layer.to(device), x.to(device), lengths)
    torch.testing.assert_close(found, expected, atol=1e-7, rtol=1e-7, check_device=False)


@cases([*NAMED, "rot6d"], torch.float32)
def test_float32(name, dtype, mode, device):
    layer = PseudoReversePyramid(name, learn_xi=True, taps=17, xi=1.4, validate=False)
    x = noisy_pair(name, 3, 150)[0].to(dtype).requires_grad_()
    with on_the_reference():
        exact = tree_leaves(results(layer, x.double(), None))
    with use_kernels(mode):
        ours = tree_leaves(results(layer.to(device), x.to(device), None))
    for found, expected in zip(ours, exact, strict=True):
        assert (found.cpu() - expected).abs().max() < 1e-4 * max(1, expected.abs().max())


@cases(["quaternion", "so3", "sphere", "angle"], torch.float32, torch.float64)
def test_what_one_path_analyses_the_other_synthesises_across_half_turns(name, dtype, mode, device):
    vectors = torch.zeros(6, 40, 6).double()
    vectors[:3, 13:, :3] = math.pi * torch.eye(3).double()[:, None]
    vectors[3:, ::3, :3] = math.pi * torch.eye(3).double()[:, None]
    vectors[..., 3:] = vectors[..., :3] / 3
    layer, x = PseudoReversePyramid(name, levels=2), from_vectors(name, vectors).to(dtype)
    x = x.to(device)
    with use_kernels(mode):
        ours = layer(x)
        with on_the_reference():
            theirs, rebuilt = layer(x), layer.synthesis(ours)
        back = layer.synthesis(theirs)
    tolerance = 2e-4 if dtype == torch.float32 else 1e-9
    assert max(gap(name, y.cpu(), x.cpu()) for y in (rebuilt, back)) < tolerance


@cases(["quaternion", "se3", "sphere"], torch.float64)
@pytest.mark.parametrize("count", [1, 2, 11])
def test_gradcheck(name, dtype, mode, device, count):
    layer = PseudoReversePyramid(name, levels=2, taps=5, learn_xi=True).to(device, dtype)
    x = noisy_pair(name, 2, count)[0].to(device).requires_grad_()

    def analysis(x, raw_xi):
        return flat(torch.func.functional_call(layer, {"gamma.raw_xi": raw_xi}, (x,)))

    def synthesis(coarse, *details):
        return layer.synthesis((coarse, details))

    with use_kernels(mode):
        parts = [part.detach().requires_grad_() for part in flat(layer(x))]
        assert torch.autograd.gradcheck(analysis, (x, layer.gamma.raw_xi), nondet_tol=1e-10)
        assert torch.autograd.gradcheck(synthesis, parts, nondet_tol=1e-10)


@cases([*NAMED, *REPRESENTATIONS, "angle"], torch.float64)
def test_bad_values_are_refused_unless_they_are_padding(name, dtype, mode, device):
    layer, good = PseudoReversePyramid(name, levels=2), noisy_pair(name, 2, 9)[0].to(device)
    with use_kernels(mode):
        for value in [torch.nan] + [0.0] * (name not in ("euclidean", "rotvec", "angle")):
            x = good.clone()
            x[1, 7] = value
            with pytest.raises(ValueError, match=r"first at index \(1, 7"):
                layer(x)
            coarse, details = layer(x, torch.tensor([9, 7]))
        details[0][0, 2] = torch.inf
        with pytest.raises(ValueError, match=r"details\[0\] holds NaN"):
            layer.synthesis((coarse, details))


@pytest.mark.slow
def test_many_levels_and_large_matrices():
    x = noisy_pair("euclidean", 5000)[0]
    layer = PseudoReversePyramid("euclidean", levels=12)
    assert gap("euclidean", layer.synthesis(layer(x)), x) < 1e-9
    for size in (1, 6, 13):
        roots = torch.eye(size) + 0.03 * torch.randn(20, size, size).double()
        layer, x = PseudoReversePyramid("spd", levels=2), roots @ roots.mT
        assert gap("spd", layer.synthesis(layer(x)), x) < 1e-10


@cases(["quaternion", "rot6d", "pose", "sphere", "angle"], torch.float32)
@pytest.mark.parametrize("half", [torch.float16, torch.bfloat16])
def test_noise_in_half_precision_comes_back(name, dtype, mode, device, half):
    layer, x = PseudoReversePyramid(name, validate=False), scattered(name, 48, 100).to(device, half)
    for path in (lambda: use_kernels(mode), on_the_reference):
        with path():
            pyramid = layer(x)
            back = layer.synthesis(pyramid)
        assert {part.dtype for part in (*flat(pyramid), back)} == {half}
        assert gap(name, back.cpu(), x.cpu()) < 0.15 * max(1, pyramid.details[-1].abs().max() / 3)


@cases(["quaternion", "se3", "sphere", "angle"], torch.float64)
def test_only_options_that_amplify_noise_warn_and_only_once(name, dtype, mode, device):
    wild, calm = scattered(name, 3, 70).to(device), smooth(name, 3, 70).to(device)
    calm[1, 33:] = torch.nan
    safe = [
        {},
        {"learn_xi": True},
        {"mask": "four_point"},
        {"stationary": True},
        {"mask": "bspline2", "decimation": "projection"},
    ]
    for path in (lambda: use_kernels(mode), on_the_reference):
        with path(), warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            for options in [*safe, {"xi": 0.64, "validate": False}]:
                PseudoReversePyramid(name, **options)(wild)
            layer = PseudoReversePyramid(name, xi=0.64)
            layer(calm, torch.tensor([70, 33, 70]))
            assert not said
            layer(wild), layer(wild)
        assert ["stationary=True" in str(line.message) for line in said] == [True]


@cases(["rot6d"], torch.float64)
def test_a_doubt_about_the_input_does_not_hide_that_warning(name, dtype, mode, device):
    x = scattered(name, 3, 70).to(device)
    x[0, :30] = smooth("rot6d_interleaved", 30)  # sound, but it takes a closer look to tell
    for path in (lambda: use_kernels(mode), on_the_reference):
        with path(), warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            PseudoReversePyramid(name, xi=0.64)(x)
        assert sum("amplify noise" in str(line.message) for line in said) == 1


@cases(["rot6d", "rot6d_columns", "rot6d_interleaved"], torch.float64)
def test_6d_pairs_in_another_order_are_named(name, dtype, mode, device):
    other = "rot6d_columns" if name == "rot6d_interleaved" else "rot6d_interleaved"
    layer = PseudoReversePyramid(name, mask="four_point")
    for path in (lambda: use_kernels(mode), on_the_reference):
        with path():
            layer(smooth(name, 2, 30).to(device)), layer(torch.randn(9, 99, 6).to(device, dtype))
            with pytest.raises(ValueError, match=other):
                layer(smooth(other, 2, 30).to(device))


@pytest.mark.slow
def test_a_training_step_on_real_skeletons_is_the_same_on_all_three_paths(data):
    clips = [io.read(path).rotations[:, 1:121] for path in sorted((data / "cmu/val").iterdir())[:3]]
    x, steps = torch.stack(clips).transpose(1, 2).float(), []
    layer = PseudoReversePyramid("quaternion", mask="four_point", time_axis=1, validate=False)
    for mode in (False, True, "warp"):
        torch.manual_seed(0)
        before, inside = torch.nn.Linear(4, 4), torch.nn.Linear(3, 3)
        with use_kernels(mode):
            coarse, details = layer(x + 0.1 * before(x))
            y = layer.synthesis((coarse, [d + 0.1 * inside(d) for d in details]))
            loss = PyramidLoss("quaternion", time_axis=1)(y, x)
        steps.append(
            [loss, *torch.autograd.grad(loss, [*before.parameters(), *inside.parameters()])]
        )
    torch.testing.assert_close(steps[1:], steps[:1] * 2, atol=1e-4, rtol=1e-3)
