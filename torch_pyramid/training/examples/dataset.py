"""Random training examples: a window of a clip, varied and corrupted."""

import numpy as np
import torch
from numpy.random import Generator
from scipy import ndimage
from torch import Tensor
from torch.utils.data import Dataset

from torch_pyramid._runtime import on_the_cpu
from torch_pyramid.filters.laurent import Array
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.training.clips import Clip
from torch_pyramid.training.examples.ambiguity import ambiguous, kept_frames
from torch_pyramid.training.examples.corruption import Corruption
from torch_pyramid.training.examples.logging_artefacts import Pair, with_artefact
from torch_pyramid.training.examples.table import Range, Recipe, Share, between, happens, one_of
from torch_pyramid.training.examples.tangents import Tangents

_FEWEST_THINNED_SAMPLES = {Range.rate_hz: 64, Range.thinned_hz: 18}


class Examples(Dataset[dict[str, Tensor]]):
    """An endless supply, of which `count` make an epoch. Each depends on the seed and its number.

    It holds `noisy` and `target` `(joints, window, *point)`, `valid` and `times` `(1, window)`,
    and `length`.
    """

    def __init__(
        self, clips: list[Clip], geometry: Geometry, recipe: Recipe, count: int, seed: list[int]
    ) -> None:
        self.geometry, self.recipe, self.count, self.seed = geometry, recipe, count, seed
        self.clips = [Clip(geometry.pack(clip.points).float(), clip.rate) for clip in clips]
        self.tangents = Tangents(self.clips[0].points.select(-3, 0), geometry)
        # Long recordings count for more, but do not drown out the variety of the short ones.
        weights = np.array([clip.points.shape[-1] for clip in self.clips]) ** 0.5
        self.chances = weights / weights.sum()

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, number: int) -> dict[str, Tensor]:
        with on_the_cpu():
            return self._drawn(number)

    def _drawn(self, number: int) -> dict[str, Tensor]:
        random = np.random.default_rng([*self.seed, *divmod(number, self.count)])
        recipe, realistic = self.recipe, happens(random, self.recipe.realistic)
        varied = happens(random, recipe.varied)
        has_artefact = varied and happens(random, Share.with_artefact)
        kinds = Share.roughness_of_points if self.geometry.is_vector() else Share.roughness
        is_rough = varied and (not has_artefact or happens(random, Share.with_artefact_and_rough))
        roughness = one_of(random, kinds) if is_rough else None
        rates = Range.thinned_hz if roughness == 0 else Range.rate_hz if realistic else None

        clip = self.clips[random.choice(len(self.clips), p=self.chances)]
        places = self._places(clip, rates, not has_artefact, random)
        length = len(places)
        joints = np.arange(clip.points.shape[-2])
        if recipe.joints is not None:
            joints = np.resize(random.permutation(len(joints)), recipe.joints)
        places = places[torch.arange(recipe.window).clamp_max(length - 1)]
        versions = clip.points[..., places][..., joints, :]
        noisy, target = versions.select(-3, 0), versions.select(-3, -1)

        corruption = Corruption(self.tangents, recipe, length, random)
        if recipe.mode == "self_supervised":
            noisy, target = corruption.recorrupted(noisy)
        elif recipe.mode == "supervised":
            if happens(random, self._share_with_inertia(is_rough)):
                target = self._with_inertia(target, clip, places, joints, random)
            if roughness is None:
                noisy, target = corruption.plain(target, realistic)
            else:
                noisy, target = corruption.rough(target, roughness - 1 if roughness else None)
        if recipe.varied and len(joints) > 1 and happens(random, Share.locked_joints):
            noisy, target = _with_locked_joints(noisy, target, random)
        if has_artefact:
            noisy, target = with_artefact(self.tangents, (noisy, target), length, random)
        times = (places - places[0]).abs().float()
        if recipe.mode == "supervised" and recipe.ambiguous and happens(random, recipe.ambiguous):
            noisy, target = ambiguous(self.tangents, (noisy, target), length, random)
            kept, stamped = kept_frames(length, random)
            length = len(kept)
            padded = np.arange(recipe.window).clip(max=length - 1)
            noisy, target = noisy[..., kept[padded]], target[..., kept[padded]]
            times = times[stamped[padded]]
        return {
            "noisy": self.geometry.unpack(noisy),
            "target": self.geometry.unpack(target),
            "valid": self._valid(length, realistic, random),
            "times": times[None],
            "length": torch.tensor(length),
        }

    def _places(
        self, clip: Clip, rates: tuple[int, int] | None, may_be_uneven: bool, random: Generator
    ) -> Tensor:
        """The samples of the clip that make up a window, at a rate in the given range."""
        count, window, augment = clip.points.shape[-1], self.recipe.window, self.recipe.augment
        stride, spread = 1.0, 0.0
        if augment and rates is not None:
            stride = round(clip.rate / between(random, rates))
            stride = min(stride, count // _FEWEST_THINNED_SAMPLES[rates])
            if may_be_uneven and happens(random, Share.key_frames):
                stride *= between(random, Range.key_frame_stride)
                spread = random.uniform(*Range.key_frame_spread)
        elif augment:
            stride = 1 + one_of(random, Share.quickened)
        if self.recipe.varied and happens(random, Share.short):
            window = min(window, round(between(random, Range.short_samples)))
        steps = np.maximum(np.round(stride * random.lognormal(0, spread, window)), 1)
        places = (steps.cumsum() - steps[0]).astype(np.int64)
        places = places[places < count]
        places = torch.from_numpy(places + random.integers(count - places[-1]))
        return places.flip(0) if augment and happens(random, Share.reversed) else places

    def _valid(self, length: int, realistic: bool, random: Generator) -> Tensor:
        valid = np.ones((1, self.recipe.window), bool)
        if length > 40 and happens(random, self.recipe.dropouts):
            for start in random.integers(1, length, 1 + length // 150):
                valid[:, start : start + random.integers(*Range.dropout_samples)] = False
            if realistic:
                lost = between(random, Range.scattered_dropouts)
                valid[:, 1:] &= random.random(valid.size - 1) > lost
        return torch.from_numpy(valid)

    def _share_with_inertia(self, is_rough: bool) -> float:
        recipe = self.recipe
        if recipe.augment and recipe.realistic and self.geometry.has_position:
            return 1  # else the jitter of its capture would pass for motion
        is_point = recipe.varied and self.geometry.is_vector()
        return Share.point_with_inertia if is_point and not is_rough else 0

    def _with_inertia(
        self, points: Tensor, clip: Clip, places: Tensor, joints: Array, random: Generator
    ) -> Tensor:
        """A smoother path: a body's rotation may shake, but its position has inertia."""
        width = clip.rate * between(random, Range.inertia_seconds)
        first = max(0, int(places.min() - 4 * width))
        path = clip.points[:3, 0, joints, first : int(places.max() + 4 * width) + 1].numpy()
        path = ndimage.gaussian_filter1d(path, width, mode="nearest")
        return torch.cat([torch.from_numpy(path)[..., places - first], points[3:]])


def _with_locked_joints(noisy: Tensor, target: Tensor, random: Generator) -> Pair:
    """Joints that an estimator never moves. They say nothing of the noise in the others."""
    locked = torch.from_numpy(random.random((target.shape[-2], 1)) < random.uniform(*Range.locked))
    return torch.where(locked, target[..., :1], noisy), torch.where(locked, target[..., :1], target)
