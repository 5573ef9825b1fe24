"""The default ξ, a fixed one for each level, and a learned one."""

import warnings

import pytest
import torch

from tests.helpers import angles, flat, noisy_pair, on_the_reference
from torch_pyramid import LearnedDenoiser, PseudoReversePyramid, io, use_kernels

EACH_LEVEL = [0.4, 1.6, 4.5]


@pytest.mark.parametrize("folder", ["data/cmu/val", "field/clean/accad", "learning/bandai/val"])
def test_no_edit_by_a_tenth_flips_a_real_joint(data, folder):
    if not (paths := sorted((data.parent / folder).glob("*.bvh"))):
        pytest.skip(f"{folder} is absent")
    layer = PseudoReversePyramid("quaternion")
    for x in (io.read(path).rotations for path in paths[:: 1 + len(paths) // 12]):
        with warnings.catch_warnings(action="error"):
            pyramid = layer(x)
        jumps = angles(x[:, 1:], x[:, :-1]).reshape(len(x), -1).amax(1).rad2deg()
        for gain in (0.9, 1.1):
            y = layer.synthesis(pyramid._replace(details=[gain * d for d in pyramid.details]))
            assert angles(x[jumps < 170], y[jumps < 170]).max().rad2deg() < 30


@pytest.mark.parametrize("options", [{}, {"decimation": "causal"}, {"shift": 1}])
def test_each_level_has_its_own_fixed_xi(options):
    x = noisy_pair("quaternion", 2, 50)[0]
    pyramid = PseudoReversePyramid("quaternion", levels=3, xi=EACH_LEVEL, **options)(x)
    for xi, found in zip(EACH_LEVEL[::-1], pyramid.details[::-1], strict=True):
        x, (expected,) = PseudoReversePyramid("quaternion", levels=1, xi=xi, **options)(x)
        torch.testing.assert_close(found, expected)


@pytest.mark.parametrize("stationary", [False, True])
def test_a_learned_xi_can_be_frozen(stationary):
    x, options = noisy_pair("quaternion", 2, 50)[0], {"levels": 3, "stationary": stationary}
    learned = PseudoReversePyramid("quaternion", xi=EACH_LEVEL, learn_xi=True, **options)
    frozen = PseudoReversePyramid("quaternion", xi=learned.xi, **options)
    frozen.load_state_dict(learned.state_dict())
    assert not [*frozen.parameters()]
    assert frozen.reach < learned.reach / 2
    torch.testing.assert_close(flat(frozen(x)), flat(learned(x)), atol=1e-3, rtol=0)
    with pytest.raises(RuntimeError, match=r"xi=\[0.4, 1.6, 4.5\]"):
        PseudoReversePyramid("quaternion", **options).load_state_dict(learned.state_dict())


@pytest.mark.parametrize("options", [{}, {"stationary": True}, {"decimation": "causal"}])
@pytest.mark.parametrize("xi", [0.11, 9.0, EACH_LEVEL])
def test_the_taps_that_kernels_skip_count_for_nothing(xi, options):
    layer = PseudoReversePyramid("quaternion", levels=3, xi=xi, learn_xi=True, **options).double()
    x = noisy_pair("quaternion", 2, 40, noise=0.001)[0].requires_grad_()

    def results():
        parts = flat(layer(x))
        return parts, torch.autograd.grad(parts[1].square().sum(), [x, *layer.parameters()])

    with on_the_reference():
        expected = results()
    with use_kernels(True):
        torch.testing.assert_close(results(), expected, atol=1e-9, rtol=1e-9)


def test_a_layer_prints_the_xi_that_it_has():
    layer = PseudoReversePyramid("so3", levels=2, learn_xi=True)
    assert "xi=3.0," in repr(layer)
    layer.gamma.raw_xi.data = torch.tensor([0.0, -0.5]).atanh()
    assert "xi=[1.0, 0.3162]," in repr(layer)
    assert "xi" not in repr(PseudoReversePyramid("so3", mask="four_point"))


@pytest.mark.parametrize("build", [PseudoReversePyramid, LearnedDenoiser])
def test_a_xi_that_has_no_effect_or_does_not_fit_is_refused(build):
    for options, message in [
        ({"mask": "four_point", "xi": 2}, "no effect"),
        ({"mask": "least_squares", "decimation": "projection", "xi": 2}, "has no ξ"),
        ({"mask": "least_squares", "xi": [1, 2]}, "one for each"),
        ({"mask": "least_squares", "levels": 2, "xi": [1, -2]}, "positive"),
    ]:
        with pytest.raises(ValueError, match=message):
            build("so3", **options)
