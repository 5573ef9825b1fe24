"""The kernels against their oracle, the reference."""

import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.utils._pytree import tree_leaves

from tests.helpers import (
    BOUNDARIES,
    NAMED,
    QUICK_KERNELS,
    REPRESENTATIONS,
    flat,
    from_vectors,
    gap,
    noisy_pair,
    on_the_reference,
)
from torch_pyramid import PseudoReversePyramid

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
    return [
        pytest.param(
            name,
            dtype,
            marks=[] if (name, dtype) in QUICK_KERNELS else pytest.mark.slow,
            id=f"{name}-{dtype}",
        )
        for name in names
        for dtype in dtypes
    ]


def results(layer, x, lengths):
    """Both directions, and their gradients for fixed random weights."""
    torch.manual_seed(1)
    parts = flat(layer(x, lengths))
    to_input = torch.autograd.grad(
        parts, [x, *layer.parameters()], [torch.randn(p.shape).to(p) for p in parts]
    )
    moved = [(part.detach() + 0.02 * torch.randn(part.shape)).requires_grad_() for part in parts]
    y = layer.synthesis((moved[0], moved[1:]), lengths)
    return parts, to_input, y, torch.autograd.grad(y, moved, torch.randn(y.shape).to(y))


@pytest.mark.parametrize(("name", "dtype"), cases([*NAMED, *REPRESENTATIONS], torch.float64))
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
    name, dtype, options, boundary, levels, count, padded, time_axis, stationary, batch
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
    torch.testing.assert_close(results(layer, x, lengths), expected, atol=1e-7, rtol=1e-7)


@pytest.mark.parametrize(("name", "dtype"), cases([*NAMED, "rot6d"], torch.float32))
def test_float32(name, dtype):
    layer = PseudoReversePyramid(name, learn_xi=True, taps=17, xi=1.4, validate=False)
    x = noisy_pair(name, 3, 150)[0].to(dtype).requires_grad_()
    with on_the_reference():
        exact = tree_leaves(results(layer, x.double(), None))
    for found, expected in zip(tree_leaves(results(layer, x, None)), exact, strict=True):
        assert (found - expected).abs().max() < 1e-4 * max(1, expected.abs().max())


@pytest.mark.parametrize(
    ("name", "dtype"), cases(["quaternion", "so3", "sphere"], torch.float32, torch.float64)
)
def test_what_one_path_analyses_the_other_synthesises_across_half_turns(name, dtype):
    vectors = torch.zeros(6, 40, 6).double()
    vectors[:3, 13:, :3] = math.pi * torch.eye(3).double()[:, None]
    vectors[3:, ::3, :3] = math.pi * torch.eye(3).double()[:, None]
    layer, x = PseudoReversePyramid(name, levels=2), from_vectors(name, vectors).to(dtype)
    ours = layer(x)
    with on_the_reference():
        theirs, rebuilt = layer(x), layer.synthesis(ours)
    tolerance = 2e-4 if dtype == torch.float32 else 1e-9
    assert max(gap(name, rebuilt, x), gap(name, layer.synthesis(theirs), x)) < tolerance


@pytest.mark.slow
def test_many_levels_and_large_matrices():
    x = noisy_pair("euclidean", 5000)[0]
    layer = PseudoReversePyramid("euclidean", levels=12)
    assert gap("euclidean", layer.synthesis(layer(x)), x) < 1e-9
    for size in (1, 6, 13):
        roots = torch.eye(size) + 0.03 * torch.randn(20, size, size).double()
        layer, x = PseudoReversePyramid("spd", levels=2), roots @ roots.mT
        assert gap("spd", layer.synthesis(layer(x)), x) < 1e-10
