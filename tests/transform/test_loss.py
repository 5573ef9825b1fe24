import pytest
import torch

from tests.helpers import NAMED, REPRESENTATIONS, from_vectors, noisy_pair, smooth, smooth_vectors
from torch_pyramid import PyramidLoss


@pytest.mark.parametrize("name", [*NAMED, *REPRESENTATIONS])
def test_it_is_zero_for_equal_motion_alone_with_a_finite_gradient(name):
    loss, vectors = PyramidLoss(name), smooth_vectors(2, 33)
    target = from_vectors(name, vectors)
    same = target.clone().requires_grad_()
    assert loss(same, target) == 0
    assert torch.autograd.grad(loss(same, target), same)[0].isfinite().all()
    for change in (1e-3, 1e-3 * (torch.arange(33) == 7)[:, None]):
        assert loss(from_vectors(name, vectors + change), target) > 1e-6


def test_a_constant_offset_costs_its_angle():
    vectors = torch.zeros(40, 6).double()
    turned = from_vectors("so3", vectors + torch.eye(6)[0] / 4)
    assert float(PyramidLoss("so3")(turned, from_vectors("so3", vectors))) == pytest.approx(0.25)


def test_signs_lengths_of_quaternions_and_padding_do_not_count():
    loss, (x, target) = PyramidLoss("quaternion", time_axis=1), noisy_pair("quaternion", 2, 40)
    raw = x * (0.2 + torch.rand(2, 40, 1)) * torch.randn(2, 40, 1).sign()
    raw[1, 17:] = torch.nan
    found = loss(raw.requires_grad_(), target, torch.tensor([40, 17]))
    torch.testing.assert_close(
        found, (loss(x[:1], target[:1]) + loss(x[1:, :17], target[1:, :17])) / 2
    )
    gradient = torch.autograd.grad(found, raw)[0]
    assert gradient.isfinite().all()
    assert not gradient[1, 17:].any()


def test_gradients_and_scripting():
    loss, target = PyramidLoss("rot6d", 2), smooth("rot6d", 9)
    raw = torch.randn_like(target).requires_grad_()
    assert torch.autograd.gradcheck(lambda x: loss(x, target), raw, fast_mode=True)
    torch.testing.assert_close(torch.jit.script(loss)(raw, target), loss(raw, target))


def test_bad_input_is_named():
    loss, x = PyramidLoss("quaternion"), smooth("quaternion", 9)
    for arguments, message in [
        ((x, 0 * x), "target.*zero quaternion"),
        ((3 * x, x * torch.nan), "target.*NaN"),
        ((x, x[1:]), "one shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            loss(*arguments)
    with pytest.raises(ValueError, match="weights"):
        PyramidLoss("so3", weights=[1, 2])


def test_a_target_in_another_order_and_a_mask_without_xi_are_refused():
    target = noisy_pair("rot6d_interleaved", 2, 30)[1]
    with pytest.raises(ValueError, match=r"of target .*rot6d_interleaved"):
        PyramidLoss("rot6d")(torch.randn_like(target), target)
    with pytest.raises(ValueError, match="no effect"):
        PyramidLoss("rot6d", mask="four_point", learn_xi=True)
