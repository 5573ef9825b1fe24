import pytest
import torch

from tests.helpers import NAMED, REPRESENTATIONS, SAMPLES, gap, noisy_pair, smooth
from torch_pyramid import Trajectory, resample
from training_examples.fit_trajectory import RawQuaternions, fit, problem_of


@pytest.mark.parametrize("name", [*NAMED, *REPRESENTATIONS, "angle"])
@pytest.mark.parametrize("count", [1, 37])
def test_it_starts_at_its_start_and_every_level_moves_it(name, count):
    start = noisy_pair(name, count, 2)[0]
    curve = Trajectory(start, name, time_axis=0, levels=2)
    assert gap(name, curve(), start) < 1e-10
    (curve() * torch.randn_like(start)).sum().backward()
    assert all(offset.grad.isfinite().all() and offset.grad.any() for offset in curve.parameters())


def test_a_layout_with_channels_first_at_any_times():
    layout, times = "pose + 1 sphere + 3 euclidean", torch.rand(2, 20).double().add(0.5).cumsum(1)
    start = torch.cat([smooth(name, 2, 20) for name in ("pose", "sphere", "euclidean")], -1).mT
    curve, new_times = Trajectory(start, layout, times, channel_axis=1), [2.0, 7.5, 3.0]
    torch.testing.assert_close(curve(), start)
    expected = resample(start, layout, times, new_times, channel_axis=1)
    torch.testing.assert_close(curve(new_times), expected)


def test_adam_gets_where_lbfgs_does_and_raw_samples_do_not():
    problem = problem_of(smooth("quaternion", 2, 129, speed=0.04))
    curve = Trajectory(problem.constant(), "quaternion")
    optimizer = torch.optim.LBFGS(curve.parameters(), max_iter=150, line_search_fn="strong_wolfe")

    def cost():
        optimizer.zero_grad()
        (total := problem.cost(curve())).backward()
        return total

    optimizer.step(cost)
    best = problem.degrees(curve()).mean()
    assert best < problem.degrees(problem.noisy).mean()
    assert fit(Trajectory(problem.constant(), "quaternion"), problem, 0.03)[-1] < 1.05 * best
    assert fit(RawQuaternions(problem.constant()), problem, 0.03)[-1] > 2 * best


def test_a_state_dict_holds_the_whole_curve_and_its_stamps():
    state, expected = torch.load(SAMPLES / "trajectory_v1.pt")
    curve = Trajectory(smooth("pose", 12).float(), "pose", levels=2)
    curve.load_state_dict(state)
    assert gap("pose", curve.float()([1.7e9 + 0.015]), expected) < 1e-5


def test_bad_input_is_named():
    start = smooth("quaternion", 9)
    for arguments, options, message in [
        ((start * torch.nan, "quaternion"), {}, "NaN"),
        ((start, "quaternion", [0, 1]), {}, "length 9"),
        ((start, "so3"), {}, "expects the shape"),
        ((start, "quaternion"), {"decay": 0}, "decay"),
    ]:
        with pytest.raises(ValueError, match=message):
            Trajectory(*arguments, **options)
