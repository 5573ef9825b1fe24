"""Streams that come and go, lose channels, or move; and the filter's own settings."""

import numpy as np
import pytest
import torch

from tests.helpers import gap, noisy_pair
from torch_pyramid import LiveFilter, export

AWAY = {"ann": [], "bo": [*range(5), *range(12, 15)], 7: [*range(8, 22)], 8: [*range(20, 30)]}


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize(
    ("name", "delay"), [("pose", 0), ("euclidean", 3), ("2 rotvec + 3 angle", 1)]
)
def test_each_id_gets_what_it_would_alone(name, delay, timed):
    x = (
        noisy_pair("pose", 4, 2, 34)[0]
        if name == "pose"
        else torch.randn(4, 2, 34, 9).double().cumsum(2) / 20
    )
    live, alone = LiveFilter(name, delay, forget_after=6).double(), {}
    for t in range(34):
        time = t / 30 + 0.01 * (t % 3) if timed else None
        here = [k for k, own in enumerate(AWAY) if t not in AWAY[own] and t not in (25, 26)]
        here = np.random.default_rng(t).permutation(here).astype(int).tolist()
        result = live.step(x[here, :, t], time, ids=[[*AWAY][k] for k in here])
        assert result.shape == x[here, :, t].shape
        for k in here:
            if k not in alone or t - alone[k][1] > 7:
                alone[k] = LiveFilter(name, delay).double(), t
            own = alone[k][0].step(x[k, :, t], time)
            torch.testing.assert_close(result[here.index(k)], own, atol=1e-9, rtol=0)
            alone[k] = alone[k][0], t
        for k in alone.keys() - here:
            alone[k][0].step(x[k, :, t] * torch.nan, time)


def test_memory_is_bounded_by_those_seen_lately():
    live = LiveFilter("euclidean", forget_after=3)
    assert live.step(np.zeros((0, 21, 3)), ids=[]).shape == (0, 21, 3)
    for t in range(20):
        live.step(np.ones((2, 21, 3)), ids=np.array([t, 100]))
    assert live._running.clock.shape[1] == 5 * 21
    live.reset([100])
    assert (live.step(np.zeros((1, 21, 3)), ids=[100]) == 0).all()
    for _ in range(4):
        assert len(live.step([], ids=[])) == 0
    assert live._running is None
    for ids in ([1, 1], [1], "ab", [np.nan, 2]):
        with pytest.raises(ValueError, match="ids"):
            live.step(np.ones((2, 3)), ids=ids)


@pytest.mark.parametrize("name", ["angle", "euclidean"])
def test_a_dead_channel_spares_the_others_and_starts_where_it_wakes(name):
    clean = 1 + 0.5 * np.sin(np.arange(100)[:, None] / 20 + np.arange(7))
    given = clean.copy()
    given[:60, 4] = np.nan
    errors = np.abs(LiveFilter(name)(given) - clean)
    assert errors[~np.isnan(given)].max() < 0.1


@pytest.mark.parametrize("packet", [2, 4, 8])
def test_times_of_arrival_do_no_harm(packet):
    noisy, clean = noisy_pair("euclidean", 8, 200, noise=0.02)
    frames = torch.arange(200).double()
    arrival = frames // packet * packet / 30 + 1e-3 * (frames % packet)
    plain, stamped = (LiveFilter("euclidean")(noisy, times=own) for own in (None, arrival))
    assert (stamped - clean)[:, 40:].abs().mean() < 1.05 * (plain - clean)[:, 40:].abs().mean()


def test_a_clip_keeps_a_graph_only_for_who_wants_gradients():
    live, x = LiveFilter("quaternion"), noisy_pair("quaternion", 12)[0].float()
    assert not live(x).requires_grad
    assert live.train()(x).requires_grad
    padded = (x * (torch.arange(12) < 8)[:, None]).requires_grad_()
    live.eval()(padded, torch.arange(12) < 8).sum().backward()
    assert padded.grad.isfinite().all()


def test_settings_hold_when_they_are_assigned_and_half_precision_works():
    x, live = noisy_pair("rotvec", 20)[0].float(), LiveFilter("rotvec")
    live.step(x[0])
    live.delay, live.strength = 3, 2
    assert torch.equal(live(x), LiveFilter("rotvec", 3, 2)(x))
    assert gap("rotvec", live.half()(x.half()), LiveFilter("rotvec", 3, 2)(x)) < 0.01
    live.step(x[0])
    assert live.to("meta").step(x[1].to("meta")).is_meta
    for option, value in (("delay", 9), ("strength", -1), ("manifold", "so3")):
        with pytest.raises((ValueError, AttributeError)):
            setattr(live, option, value)


@pytest.mark.parametrize("suffix", ["pt", pytest.param("pt2", marks=pytest.mark.slow)])
def test_an_exported_step_takes_people_by_joints_and_nobody(suffix, tmp_path):
    export(LiveFilter("rotvec"), path := tmp_path / f"step.{suffix}", example=torch.zeros(1, 4, 3))
    step = torch.jit.load(path) if suffix == "pt" else torch.export.load(path).module()
    size = (
        torch.jit.load(path).state_size
        if suffix == "pt"
        else torch.export.load(path).example_inputs[0][3].shape[-1]
    )
    for people in (2, 1, 0):
        x, live = noisy_pair("rotvec", 2, 5, 6)[0].float()[:people], LiveFilter("rotvec")
        state = torch.zeros(people, 5, size).double()
        for t in range(6):
            y, state = step(
                x[:, :, t], torch.zeros(people, 5).double(), torch.ones(people, 5).bool(), state
            )
            torch.testing.assert_close(y, live.step(x[:, :, t]))


def test_ids_may_come_from_a_dict_and_leave_as_a_set():
    live, x = LiveFilter("euclidean"), torch.randn(2, 3)
    for _ in range(5):
        live.step(x, ids={4: "left", 9: "right"}.keys())
    live.reset({4, 9} - {9})
    assert torch.allclose(live.step(x + 5, ids=[4, 9])[0], x[0] + 5)
    with pytest.raises(ValueError, match="a set has no order"):
        live.step(x, ids={4, 9})
