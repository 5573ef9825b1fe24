"""What training adds to its examples."""

import math

import pytest
import torch

from tests.helpers import noisy_pair
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.training.live_draws import Draws
from torch_pyramid.training.live_events import with_events
from torch_pyramid.training.live_examples import unrolled
from torch_pyramid.training.live_noise import with_doubt


def clips_of(name, noisy, target):
    streams, count = noisy.shape[:2]
    valid, times = torch.ones(streams, count).bool(), torch.arange(count).expand(streams, -1)
    batch = {"noisy": noisy.float(), "target": target.float(), "valid": valid, "times": times}
    batch = {key: part[:, None] for key, part in batch.items()}
    return unrolled(resolve_geometry(name), batch | {"length": torch.full([streams], count)})


def corrupted(clips, seed=0):
    draws = Draws(clips.noisy, seed)
    return with_events(with_doubt(clips, draws), draws)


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
