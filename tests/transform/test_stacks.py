"""The layer among torch's other machinery: a result is right or refused."""

import contextlib

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.autograd import forward_ad
from torch.utils.checkpoint import checkpoint

from tests.helpers import NAMED, assert_same, flat, from_vectors, gap, noisy_pair, on_the_reference
from torch_pyramid import PseudoReversePyramid, Pyramid, PyramidLoss

both_paths = pytest.mark.parametrize("path", [contextlib.nullcontext, on_the_reference])


@pytest.fixture
def x():
    torch.compiler.reset()
    return noisy_pair("quaternion", 3, 20)[0]


@pytest.fixture
def layer():
    return PseudoReversePyramid("quaternion", levels=1, mask="four_point")


def energy_of(layer):
    return lambda x: layer(x).details[-1].square().sum()


@pytest.mark.parametrize("kind", ["jvp", "grad", "vmap", "dual"])
def test_transforms_under_compile(layer, x, kind):
    f, direction = energy_of(layer), torch.randn_like(x)

    def dual(x):
        with forward_ad.dual_level():
            return forward_ad.unpack_dual(f(forward_ad.make_dual(x, direction))).tangent

    run = {
        "jvp": lambda x: torch.func.jvp(f, (x,), (direction,))[1],
        "grad": torch.func.grad(f),
        "vmap": torch.func.vmap(f),
        "dual": dual,
    }[kind]
    torch.testing.assert_close(torch.compile(run, backend="aot_eager")(x), run(x))


def test_a_graph_that_was_compiled_before_does_not_drop_a_tangent(layer, x):
    f, direction = energy_of(layer), torch.randn_like(x)
    compiled = torch.compile(f, backend="aot_eager")
    compiled(x)
    with forward_ad.dual_level():
        found = forward_ad.unpack_dual(compiled(forward_ad.make_dual(x, direction))).tangent
    torch.testing.assert_close(found, torch.func.jvp(f, (x,), (direction,))[1])


@pytest.mark.parametrize("hooks", ["offload", "checkpoint"])
def test_second_derivatives_under_saved_tensor_hooks(layer, x, hooks):
    def penalty(x):
        y = layer.synthesis(layer(x)).square()[..., 0].sum() + energy_of(layer)(x)
        return torch.autograd.grad(y, x, create_graph=True)[0].square().sum()

    with on_the_reference():
        expected = torch.autograd.grad(penalty(x.requires_grad_()), x)
    with torch.autograd.graph.save_on_cpu() if hooks == "offload" else contextlib.nullcontext():
        loss = penalty(x) if hooks == "offload" else checkpoint(penalty, x, use_reentrant=False)
        torch.testing.assert_close(torch.autograd.grad(loss, x), expected)


def test_a_reentrant_checkpoint_takes_the_parts_as_a_tuple(layer, x):
    (expected,) = torch.autograd.grad(energy_of(layer)(x.requires_grad_()), x)
    checkpoint(lambda x: flat(layer(x)), x, use_reentrant=True)[1].square().sum().backward()
    checkpoint(energy_of(layer), x, use_reentrant=True).backward()
    torch.testing.assert_close(x.grad, 2 * expected)
    with torch.no_grad():
        assert not checkpoint(layer, x, use_reentrant=True)[1][0].requires_grad


@pytest.mark.parametrize("length", [0, 21])
@pytest.mark.parametrize("mode", ["eager", "reference", "compiled", "scripted"])
def test_impossible_lengths_are_always_refused(x, length, mode):
    loss = PyramidLoss("quaternion", levels=1, validate=False)
    if mode in ("compiled", "scripted"):
        loss = (
            torch.jit.script(loss)
            if mode == "scripted"
            else torch.compile(loss, backend="aot_eager")
        )
    path = on_the_reference if mode == "reference" else contextlib.nullcontext
    with path(), pytest.raises((ValueError, RuntimeError), match=r"lengths must lie|out of bounds"):
        loss(x, x.flip(1), torch.tensor([20, 20, length]))


@both_paths
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("name", NAMED)
def test_rough_noisy_input_comes_back(name, dtype, path):
    for count in (7, 30, 100):
        x = from_vectors(name, 0.5 * torch.randn(4, count, 6).double()).to(dtype)
        layer = PseudoReversePyramid(name)
        with path():
            assert gap(name, layer.synthesis(layer(x)), x) < (
                1e-4 if dtype == torch.float32 else 1e-11
            )


@both_paths
@pytest.mark.parametrize("marked", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_sample_covariances_come_back_or_are_refused_with_advice(path, marked):
    outcomes = []
    for window, count, options in [
        (10, 30, {}),
        (100, 30, {"learn_xi": True}),
        (10, 200, {}),
        (4, 99, {"decimation": "projection"}),
    ]:
        draws, layer = torch.randn(4, count, 3, window), PseudoReversePyramid("spd", **options)
        x = draws @ draws.mT / window
        with path(), torch.no_grad():
            try:
                pyramid = layer(x)
            except ValueError as refusal:
                outcomes.append("mask='four_point'" in str(refusal) and "advice")
            else:
                miss = (layer.synthesis(pyramid) - x).norm(dim=(-2, -1)) / x.norm(dim=(-2, -1))
                outcomes.append(bool(miss.max() < 1e-4) and "exact")
    assert outcomes[:2] == ["exact", "exact"]
    assert all(outcomes)


@both_paths
def test_finite_input_never_gives_nan_in_silence(path):
    x = noisy_pair("pose", 40)[0]
    x[::2, 0], x[1::2, 0] = 1.7e308, -1.7e308
    with path(), pytest.raises(ValueError, match="beyond what"):
        PseudoReversePyramid("pose")(x)


def test_a_detail_on_another_device_is_refused(layer, x):
    coarse, (detail,) = layer(x)
    with pytest.raises(ValueError, match="is on meta"):
        layer.synthesis(Pyramid(coarse, [detail.to("meta")]))


def test_lengths_stay_on_their_device(layer, x):
    lengths = torch.tensor([20, 7, 1])
    with torch.device("meta"):
        pyramid = layer(x, lengths)
    assert_same(pyramid, layer(x, lengths))


def test_what_is_built_in_inference_mode_can_train(x):
    with torch.inference_mode():
        loss = PyramidLoss("quaternion", learn_xi=True, taps=5)
    loss(x.requires_grad_(), x.detach().flip(1)).backward()
    assert all(weight.grad.any() for weight in (x, *loss.parameters()))


def test_fake_tensors_give_shapes():
    with FakeTensorMode(allow_non_fake_inputs=True):
        y = torch.empty(3, 40, 4)
        assert PyramidLoss("quaternion", reduction="none")(y, y).shape == (3,)


def test_the_most_levels(x):
    layer = PseudoReversePyramid("quaternion", levels=62)
    assert gap("quaternion", layer.synthesis(layer(x)), x) < 1e-12
    with pytest.raises(ValueError, match="at most 62"):
        PseudoReversePyramid("quaternion", levels=63)
