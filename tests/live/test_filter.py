import math

import numpy as np
import pytest
import torch
from scipy import signal
from scipy.spatial.transform import Rotation

from benchmarks.live_pairs import figures, further_figures
from tests.helpers import REPRESENTATIONS, ROTATIONS, angles, errors, from_vectors, gap, noisy_pair
from tests.live.test_examples import clips_of
from torch_pyramid import LiveFilter
from torch_pyramid.training.live.loss import estimates_of

NAMES = ["euclidean", "angle", "sphere", *ROTATIONS, *REPRESENTATIONS]


@pytest.fixture(autouse=True)
def _without_gradients():
    with torch.no_grad():
        yield


def turned(degrees):
    return from_vectors("quaternion", torch.cat([degrees, degrees], -1).double().deg2rad())


def degrees(first, second):
    return angles(first, second).rad2deg().view(first.shape[:-1])


@pytest.mark.parametrize("name", NAMES)
def test_it_lowers_the_error_on_every_manifold_and_more_so_with_a_delay(name):
    noisy, clean = noisy_pair(name, 4, 90)
    raw = errors(name, noisy, clean).mean()
    now, later = (LiveFilter(name, delay)(noisy) for delay in (0, 3))
    assert gap(name, now[:, 0], noisy[:, 0]) < 1e-6
    assert errors(name, later[:, 3:], clean[:, :-3]).mean() < errors(name, now, clean).mean()
    assert errors(name, now, clean).mean() < 0.75 * raw


@pytest.mark.parametrize("delay", [0, 1, 2, 8])
def test_a_clip_gives_what_the_steps_do_and_no_output_depends_on_a_later_sample(delay):
    x, live = noisy_pair("pose", 2, 30)[0], LiveFilter("pose", delay)
    times, valid = torch.rand(2, 30).double().add(0.5).cumsum(1), torch.rand(2, 30) < 0.9
    steps = [live.step(x[:, t].numpy(), times[:, t], valid[:, t]) for t in range(30)]
    np.testing.assert_allclose(np.stack(steps, 1), live(x, valid, times), atol=1e-9)
    with torch.enable_grad():
        (slope,) = torch.autograd.grad(live(x.requires_grad_(), times=times)[:, 17].sum(), x)
    assert slope[:, 17 - delay].any()
    assert not slope[:, 18:].any()


@pytest.mark.parametrize(("name", "channels"), [("euclidean", 3), ("angle", 1)])
def test_training_runs_what_the_steps_do(name, channels):
    x = noisy_pair("euclidean", 3, 70)[0][..., :channels].float()
    live, times = LiveFilter(name, 5), torch.rand(3, 70).add(0.5).cumsum(1)
    valid = torch.ones(3, 70, dtype=torch.bool)
    valid[:, 20:24] = False
    clips = clips_of(name, x, x, valid, times)
    at_once = estimates_of(live.stepper.trackers[0].network, clips)[:, 5].permute(2, 0, 1)
    torch.testing.assert_close(live(x, valid, times), x[:, :1] + at_once, atol=1e-4, rtol=0)


@torch.enable_grad()
def test_gradients_also_beside_missing_samples():
    live, x = LiveFilter("quaternion", 2).double(), noisy_pair("quaternion", 8)[0]
    assert torch.autograd.gradcheck(live, x.requires_grad_(), fast_mode=True)
    holed = x.detach().clone()
    holed[3] = torch.nan
    live(holed.requires_grad_()).sum().backward()
    assert all(given.grad.isfinite().all() for given in (holed, *live.parameters()))


def test_it_commutes_with_a_change_of_frame_and_of_unit():
    x, live, turn = noisy_pair("pose", 60)[0].numpy(), LiveFilter("pose", 2), Rotation.random(rng=0)

    def moved(poses):
        rotations = (turn * Rotation.from_quat(poses[:, 3:]) * turn).as_quat()
        return np.concatenate([1000 * turn.apply(poses[:, :3]) + 5e6, rotations], 1)

    difference = np.abs(live(moved(x)) - moved(live(x)))
    assert difference[:, :3].max() < 0.1
    assert difference[:, 3:].max() < 1e-4


def test_a_pose_is_filtered_as_its_position_and_its_rotation_are():
    x = noisy_pair("pose", 3, 30)[0]
    alone = [LiveFilter("euclidean")(x[..., :3]), LiveFilter("quaternion")(x[..., 3:])]
    torch.testing.assert_close(LiveFilter("pose")(x), torch.cat(alone, -1), atol=1e-5, rtol=0)


def test_a_layout_gives_what_its_parts_do():
    turns, move = noisy_pair("rot6d", 3, 2, 20)[0], torch.randn(3, 20, 5).double()
    alone = [
        LiveFilter("rot6d", 1)(turns).transpose(1, 2).flatten(2),
        LiveFilter("euclidean", 1)(move),
    ]
    found = LiveFilter("2 rot6d + 5 euclidean", 1)(
        torch.cat([turns.transpose(1, 2).flatten(2), move], -1)
    )
    torch.testing.assert_close(found, torch.cat(alone, -1), atol=1e-5, rtol=0)


@pytest.mark.parametrize("delay", [0, 8])
@pytest.mark.parametrize("speed", [3, 40, 100])
def test_no_spin_flips_it_and_signs_and_turns_are_kept(speed, delay):
    course = speed * torch.arange(70.0)[:, None] * torch.tensor([0.6, 0.0, 0.8])
    x = turned(course + 0.3 * torch.randn(70, 3)) * torch.randn(70, 1).sign()
    y = LiveFilter("quaternion", delay)(x)[20 + delay :]
    assert (y * x[20 : 70 - delay]).sum(-1).min() > math.cos(math.radians(2))
    headings = course[:, :1].deg2rad()
    assert (
        LiveFilter("angle", delay)(headings)[20 + delay :] - headings[20 : 70 - delay]
    ).abs().max() < 0.03


@pytest.mark.parametrize("noise", [0.1, 1.5])
def test_rest_a_jump_and_a_lone_outlier(noise):
    live, still = LiveFilter("quaternion"), noise * torch.randn(16, 110, 3)
    calm, rest = live(turned(still)), turned(0 * still)
    assert degrees(calm, rest)[:, 40:].mean() < 0.35 * degrees(turned(still), rest).mean()
    jump = 45 * (torch.arange(110) >= 80)[:, None] * torch.eye(3)[0]
    assert degrees(live(turned(still + jump)), turned(0 * still + jump))[:, 86:].max() < 5
    for size in (45, 179):
        spike = size * (torch.arange(110) == 80)[:, None] * torch.eye(3)[1]
        assert degrees(live(turned(still + spike)), calm).max() < 1.5 * noise


@pytest.mark.parametrize("place", [0, 2])
def test_an_outlier_at_the_start_does_not_stick(place):
    still = torch.randn(32, 40, 3)
    spike = 90 * (torch.arange(40) == place)[:, None] * torch.eye(3)[1]
    left = degrees(LiveFilter("quaternion")(turned(still + spike)), turned(0 * still))
    assert left[:, place + 5 :].max() < 5


def test_slow_noise_gets_calmer_in_every_stream_and_a_jump_under_it_is_followed():
    clean, live = noisy_pair("euclidean", 32, 200)[1], LiveFilter("euclidean")
    step = clean.diff(dim=1).norm(dim=-1).mean()
    noise = step * torch.from_numpy(signal.lfilter([1], [1, -0.9], torch.randn_like(clean), 1))
    left = live(clean + noise) - clean
    before, after = (way.diff(n=2, dim=1).norm(dim=-1).mean(1) for way in (noise, left))
    assert (after / before).max() < 0.85
    assert (left.norm(dim=-1).mean(1) / noise.norm(dim=-1).mean(1)).max() < 1.05
    clean[:, 150:, 0] += 100 * step
    assert (live(clean + noise) - clean).norm(dim=-1)[:, 155:].max() < 20 * step


def test_outliers_go_also_where_most_samples_are_missing():
    clean, valid = noisy_pair("euclidean", 32, 200)[1], torch.rand(32, 200) < 0.4
    sizes = clean.diff(dim=1).norm(dim=-1).mean() * (1 + 50 * (torch.rand(32, 200, 1) < 0.3))
    noise = sizes * torch.randn_like(clean)
    left = LiveFilter("euclidean")(clean + noise, valid) - clean
    assert left[valid].norm(dim=-1).mean() < 0.2 * noise[valid].norm(dim=-1).mean()


@pytest.mark.parametrize("period", [6, 16])
@pytest.mark.parametrize(("name", "size"), [("euclidean", 1), ("rotvec", 0.3), ("rotvec", 0.03)])
def test_a_tapping_finger_is_not_taken_for_noise(name, size, period):
    phases = math.tau * (torch.arange(150) / period + torch.rand(16, 1))
    taps, noise = size * phases.sin()[..., None] * torch.eye(3)[0], torch.randn(16, 150, 3)
    noise *= 0.15 * size
    left = LiveFilter(name)(taps + noise) - taps
    assert (left.norm(dim=-1).mean(1) / noise.norm(dim=-1).mean(1)).max() < 0.9


@pytest.mark.parametrize("chosen", [figures, further_figures])
def test_real_hands_get_calmer_and_no_worse(field, chosen):
    hands = [figure for figure in chosen(field) if figure.name.startswith("hand")]
    assert len(hands) == 3
    for hand in hands:
        filtered = LiveFilter(hand.manifold)(hand.noisy, time_axis=0)
        error, jitter = hand.errors(filtered) / hand.errors(hand.noisy)
        assert error < 1.05
        assert jitter < 0.8


def test_clean_motion_stays():
    clean = noisy_pair("quaternion", 8, 80)[1]
    step = degrees(clean[:, 1:], clean[:, :-1]).mean()
    assert degrees(LiveFilter("quaternion")(clean), clean).mean() < 0.1 * step


def test_strength_trades_lag_for_stillness():
    noisy, clean = noisy_pair("euclidean", 8, 120)
    ways = [LiveFilter("euclidean", strength=s)(noisy) - clean for s in (0, 0.3, 1, 4)]
    jitters = [float(way.diff(n=2, dim=1).norm(dim=-1).mean()) for way in ways]
    assert jitters == sorted(jitters, reverse=True)
    assert ways[3].norm(dim=-1).mean() > ways[2].norm(dim=-1).mean()


@pytest.mark.parametrize("delay", [0, 4])
@pytest.mark.parametrize("lost", [torch.nan, torch.inf, 0.0])
def test_a_long_loss_holds_still_and_the_track_is_picked_up(lost, delay):
    noisy, clean = noisy_pair("quaternion", 8, 200, noise=0.01)
    noisy[:, :2], noisy[:, 60:160] = lost, lost
    y = LiveFilter("quaternion", delay)(noisy)[:, delay:]
    assert y.isfinite().all()
    assert degrees(y[:, 159 - delay], y[:, 100]).max() < 1e-3
    assert degrees(y[:, 100], clean[:, 59]).max() < 30
    misses = degrees(y[:, 160:], clean[:, 160 : 200 - delay])
    assert misses[:, 2:].max() < 3


@pytest.mark.parametrize("change", [-1 / 30, 1e6, -1e6, math.nan, math.inf])
@pytest.mark.parametrize("lasts", [False, True])
def test_a_bad_stamp_is_soon_forgotten(change, lasts):
    (noisy, clean), live = noisy_pair("euclidean", 8, 110), LiveFilter("euclidean")
    times = 1.7e9 + torch.arange(110).double() / 30
    times[30 : None if lasts else 31] += change
    usual, found = ((live(noisy, times=t) - clean).norm(dim=-1) for t in (None, times))
    assert found[:, 30:].max() < 2 * usual[:, 30:].max()
    assert found[:, 70:].mean() < 1.05 * usual[:, 70:].mean()


def test_uneven_stamps_count_as_motion():
    times = torch.randint(1, 4, (120,)).cumsum(0).double()
    clean = times[:, None] * torch.ones(8, 1, 3)
    noisy, live = clean + 0.3 * torch.randn_like(clean), LiveFilter("euclidean")
    timed, untimed = ((live(noisy, times=t) - clean).norm(dim=-1).mean() for t in (times, None))
    assert timed < min(untimed, 0.7 * (noisy - clean).norm(dim=-1).mean())


def test_reset_forgets_the_chosen_streams_and_memory_stays_the_same():
    x, live = noisy_pair("se3", 2, 3, 40)[0].float(), LiveFilter("se3", 1)
    for t in range(20):
        live.step(x[:, :, t], t)
    sizes = [field.shape for field in live._running.states[0]]
    live.reset(1)
    rest = torch.stack([live.step(x[:, :, t], t) for t in range(20, 40)], 2)
    torch.testing.assert_close(rest[0], live(x)[0, :, 20:], atol=1e-4, rtol=0)
    torch.testing.assert_close(rest[1], live(x[:, :, 20:])[1], atol=1e-4, rtol=0)
    assert [field.shape for field in live._running.states[0]] == sizes
    assert not rest.is_inference()


def test_bad_input_is_named():
    for arguments, message in [
        (("spd",), "not 'spd'"),
        (("pose", 9), "0 to 8"),
        (("pose", 0, -1), "strength"),
    ]:
        with pytest.raises(ValueError, match=message):
            LiveFilter(*arguments)
    live = LiveFilter("quaternion")
    with pytest.raises(ValueError, match=r"shape \(\.\.\., 4\), got \[3\]"):
        live.step(torch.ones(3))
    live.step(torch.ones(2, 4) / 2)
    for sample, time, message in [
        (torch.ones(3, 4), None, r"\[3, 4\].*\[2, 4\].*reset"),
        (torch.ones(2, 4).double(), None, "float64.*float32"),
        (torch.ones(2, 4), [0, 1, 2], "time must be one value"),
    ]:
        with pytest.raises(ValueError, match=message):
            live.step(sample / 2, time)
    with pytest.raises(ValueError, match="does not pick"):
        live.reset(5)
    live.reset()
    assert live.step(np.full(4, 0.5, np.float16)).dtype == np.float16
