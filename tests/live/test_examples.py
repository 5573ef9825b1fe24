"""What training adds to its examples."""

import math

import numpy as np
import pytest
import torch

from tests.helpers import from_vectors, noisy_pair
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.training import MotionData
from torch_pyramid.training.examples.ambiguity import ambiguous, kept_frames
from torch_pyramid.training.examples.tangents import Tangents
from torch_pyramid.training.live.events import Draws, with_events, with_lone_outliers
from torch_pyramid.training.live.flat_clips import flat_clips


def clips_of(name, noisy, target, valid=None, times=None):
    streams, count = noisy.shape[:2]
    valid = torch.ones(streams, count).bool() if valid is None else valid
    times = torch.arange(count).expand(streams, -1) if times is None else times
    batch = {"noisy": noisy.float(), "target": target.float(), "valid": valid, "times": times}
    batch = {key: part[:, None] for key, part in batch.items()}
    return flat_clips(resolve_geometry(name), batch | {"length": torch.full([streams], count)})


def corrupted(clips, seed=0):
    draws = Draws(clips.noisy, seed)
    return with_lone_outliers(with_events(clips, draws), draws)


def test_only_the_seed_settles_it():
    clips, state = clips_of("pose", *noisy_pair("pose", 20, 50)), torch.get_rng_state()
    first, again, other = (corrupted(clips, seed) for seed in (1, 1, 2))
    assert all(map(torch.equal, first, again))
    assert not torch.equal(first.noisy, other.noisy)
    assert torch.equal(state, torch.get_rng_state())


def test_a_rotation_is_never_off_by_more_than_half_a_turn_and_a_position_may_be():
    clips = corrupted(clips_of("pose", *noisy_pair("pose", 200, 80)))
    positions, rotations = (clips.noisy - clips.target).norm(dim=0).chunk(2)
    assert rotations.max() < math.pi + 1e-3 < positions.max()
    assert clips.present[..., 0].all()


@pytest.mark.parametrize("count", [3, 40])
def test_streams_at_rest_and_short_ones_stay_finite(count):
    still = torch.zeros(100, count, 2)
    assert all(part.isfinite().all() for part in corrupted(clips_of("euclidean", still, still)))


def test_an_outlier_at_the_start_is_not_held_against_the_filter():
    clips = clips_of("euclidean", *noisy_pair("euclidean", 300, 30))
    given = with_lone_outliers(clips, Draws(clips.noisy, 0))
    is_wrong = (given.noisy - clips.noisy).norm(dim=0) > 1e-4
    assert is_wrong[:, 0].any()
    assert not given.inside[0, :, :8][is_wrong[:, :8]].any()
    assert given.inside[..., 13:].all()


def test_outliers_gather_at_the_edges_of_a_loss():
    valid = torch.ones(600, 60).bool()
    valid[:, 30:35] = False
    clips = clips_of("euclidean", *noisy_pair("euclidean", 600, 60), valid)
    given = with_events(clips, Draws(clips.noisy, 0))
    added = (given.noisy - given.target - clips.noisy + clips.target).norm(dim=0)
    shares = (added > 1e-3).float().mean(0)
    assert shares[[28, 29, 35, 36]].mean() > 1.4 * shares[[20, 21, 43, 44]].mean()


def examples_of(name, clip, share):
    options = {"ambiguous": share, "noise": (0.3, 1), "window": 64, "batch_size": 80}
    return next(
        iter(MotionData.from_tensors([clip], name, val=[clip], **options).train_dataloader())
    )


@pytest.mark.parametrize("name", ["euclidean", "angle", "sphere", "quaternion", "pose"])
def test_ambiguous_examples_have_rougher_motion_and_slower_noise(name):
    clip = noisy_pair(name, 300)[1]
    plain, mixed = (flat_clips(resolve_geometry(name), examples_of(name, clip, s)) for s in (0, 1))

    def bend(clips):
        return clips.target[..., :20].diff(n=2).norm(dim=0).median()

    def slowness(clips):
        noise = (clips.noisy - clips.target)[..., :20]
        return (noise.norm(dim=0).sum(-1) / noise.diff().norm(dim=0).sum(-1)).nanquantile(0.9)

    assert all(part.isfinite().all() for part in mixed)
    assert bend(mixed) > 1.5 * bend(plain)
    assert slowness(mixed) > 1.2 * slowness(plain)


def test_only_the_seed_settles_an_ambiguous_example():
    clip = noisy_pair("pose", 100)[1]
    first, again = (examples_of("pose", clip, 1) for _ in range(2))
    assert all(torch.equal(first[key], again[key]) for key in first)


@pytest.mark.parametrize("count", [3, 40])
@pytest.mark.parametrize("speed", [0, 3])
def test_ambiguous_rotations_stay_valid_at_rest_in_a_spin_and_in_short_clips(speed, count):
    clip = from_vectors("quaternion", speed * torch.arange(count)[:, None] * torch.ones(6) / 3**0.5)
    tangents = Tangents(packed := clip.float().T[:, None], resolve_geometry("quaternion"))
    for seed in range(30):
        for points in ambiguous(tangents, (packed, packed), count, np.random.default_rng(seed)):
            torch.testing.assert_close(points.norm(dim=0), torch.ones(1, count), atol=1e-4, rtol=0)


def test_dropped_frames_show_in_the_stamps_or_not_at_all():
    kinds = set()
    for seed in range(60):
        kept, stamped = kept_frames(100, np.random.default_rng(seed))
        assert kept[0] == 0 < np.diff(kept).min() <= kept[-1] < 100
        kinds.add((np.array_equal(stamped, kept), np.array_equal(stamped, np.arange(len(kept)))))
    assert kinds == {(True, True), (True, False), (False, True)}
