import numpy as np
import pytest
import torch
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation, RotationSpline

from tests.helpers import NAMED, angles, from_vectors, gap, smooth
from torch_pyramid import resample


def stamps(count):
    return (0.05 + torch.rand(count).double()).cumsum(0)


def inside(times, count=60):
    return torch.linspace(times[0], times[-1], count, dtype=torch.float64)


@pytest.mark.parametrize("count", [2, 3, 30])
def test_a_steady_spin_is_exact_at_any_stamps(count):
    def spin(t):
        turn = Rotation.from_rotvec([1, 0, 2]) * Rotation.from_rotvec(np.outer(t, [1.0, -2, 1]))
        return torch.from_numpy(turn.as_quat(canonical=True))

    times = stamps(count)
    assert (
        angles(resample(spin(times), "quaternion", times, inside(times)), spin(inside(times))).max()
        < 1e-9
    )


def test_away_from_the_ends_it_is_scipys_spline():
    times, vectors = stamps(60), 0.2 * torch.randn(60, 3).double().cumsum(0)
    new = inside(times[20:40])
    np.testing.assert_allclose(
        resample(vectors.numpy(), "euclidean", times, new),
        CubicSpline(times, vectors)(new),
        atol=1e-6,
    )
    truth = Rotation.from_rotvec(torch.sin(new[:, None] * torch.tensor([0.3, 0.2, 0.1])))
    turns = Rotation.from_rotvec(torch.sin(times[:, None] * torch.tensor([0.3, 0.2, 0.1])))
    ours = Rotation.from_quat(resample(turns.as_quat(), "quaternion", times, new))
    theirs = RotationSpline(times.numpy(), turns)(new.numpy())
    assert (ours.inv() * truth).magnitude().max() < 3 * (theirs.inv() * truth).magnitude().max()


@pytest.mark.parametrize("name", [*NAMED, "rotvec"])
def test_it_passes_through_the_samples_without_a_kink(name):
    times = stamps(9)
    x = from_vectors(name, 0.3 * torch.randn(9, 2, 6).double())
    assert gap(name, resample(x, name, times, times, time_axis=0), x) < 1e-9
    before, at, after = resample(x, name, times, times[4] + 1e-5 * torch.arange(-1, 2), time_axis=0)
    assert (after - 2 * at + before).abs().max() < 1e-7


def test_gradients():
    times, x = stamps(5), from_vectors("pose", 0.3 * torch.randn(5, 6).double())
    new = (inside(times, 6)[1:-1]).requires_grad_()
    assert torch.autograd.gradcheck(
        lambda x, new: resample(x, "pose", times, new), (x.requires_grad_(), new), fast_mode=True
    )


@pytest.mark.parametrize(
    ("times", "new", "message"),
    [
        ([0, np.nan, 2], [1], "NaN"),
        ([0, 1], [1], "length 3"),
        ([0, 1, 1], [1], "increasing"),
        ([0, 1, 2], [2.5], "within the range"),
    ],
)
def test_bad_stamps_are_named(times, new, message):
    with pytest.raises(ValueError, match=message):
        resample(torch.zeros(3, 1), "euclidean", times, new)


@pytest.mark.parametrize("name", ["pose", "sphere"])
def test_each_sequence_may_have_its_own_times(name):
    x, times = smooth(name, 3, 2, 40), torch.rand(3, 40).double().add(0.2).cumsum(1)
    times[1, 20:] += 100
    new_times = times[:, :1] + 15 * torch.rand(3, 7)
    alone = [resample(x[k], name, times[k], new_times[k]) for k in range(3)]
    torch.testing.assert_close(resample(x, name, times, new_times), torch.stack(alone))
    with pytest.raises(ValueError, match="first batch axes"):
        resample(x, name, times[:2], new_times)


@pytest.mark.parametrize("name", [*NAMED, "angle"])
@pytest.mark.parametrize("ramp", [1, 3])
def test_a_jump_does_not_ring(name, ramp):
    times = stamps(60).sqrt()
    slow = 0.02 * torch.sin(times[:, None] + torch.arange(6))
    shift = ((torch.arange(60) - 30) / ramp).clamp(0, 1)[:, None]
    x = from_vectors(name, slow + 0.9 * shift)
    for side in (slice(0, 31), slice(30 + ramp, 60)):
        new = inside(times[side], 300)
        assert (
            gap(name, resample(x, name, times, new), resample(x[side], name, times[side], new))
            < 1e-3
        )


def test_gradients_beside_a_jump():
    x = smooth("pose", 14) + (torch.arange(14) > 6)[:, None] * torch.eye(7)[0]
    assert torch.autograd.gradcheck(
        lambda x: resample(x, "pose", range(14), [4.5, 5.5, 6.5, 7.5]), x.requires_grad_(), eps=1e-8
    )
