"""Whole batches of one skeleton with noise, missing limbs and gaps."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from torch_pyramid._runtime import on_the_cpu
from torch_pyramid.manifolds import quaternions
from torch_pyramid.training.clips import Clip

# Shares of the examples. The others have noise alone.
_LIMBS, _GAPS = 0.2, 0.45
_OTHER_LIMBS = 0.4
_HOLES_WITH_NOISE, _CLEAN, _WITH_OUTLIERS = 0.4, 0.05, 0.15
_LIMB_FRAMES, _GAP_FRAMES, _LIMB_JOINTS = (10, 42), (2, 22), (1, 5)
_OUTLIERS, _OUTLIER_RADIANS = 0.01, 0.4
# Motion is played at up to this much more or less speed, as a logarithm.
_TEMPO = 0.08


class DamagedSkeletons(Dataset[dict[str, Tensor]]):
    """An endless supply of batches, of which `count` make an epoch. Each depends on its number."""

    def __init__(
        self,
        clips: list[Clip],
        shape: tuple[int, int],
        noise: tuple[float, float],
        count: int,
        seed: list[int],
    ) -> None:
        """`shape` is the examples in a batch and their frames, and `noise` is in degrees."""
        turns = [clip.points[0].movedim(-1, 0).float() for clip in clips]
        self.frames = torch.cat([*map(quaternions.with_continuous_signs, turns)], -1)
        self.depths = _depths((clips[0].skeleton or {}).get("parents"))
        self.lengths = np.array([own.shape[-1] for own in turns])
        self.shape, self.noise, self.count, self.seed = shape, noise, count, seed

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, number: int) -> dict[str, Tensor]:
        with on_the_cpu():
            return self._drawn(number)

    def _drawn(self, number: int) -> dict[str, Tensor]:
        random = np.random.default_rng([*self.seed, number])
        (batch, window), joints = self.shape, self.frames.shape[1]

        def draw(least: float = 0, most: float = 1) -> np.ndarray:
            return random.uniform(least, most, (batch, 1, 1))

        target, lengths = self._windows(random)
        kind, frames, order = draw(), np.arange(window), np.arange(joints)[:, None]
        has_limb, has_gap = kind < _LIMBS, kind > 1 - _GAPS
        span = np.where(has_limb, draw(*_LIMB_FRAMES), draw(*_GAP_FRAMES))
        span = span.clip(max=0.7 * lengths[:, None, None])
        start, first = draw() * (lengths[:, None, None] - span), draw(-2, joints - 1)
        reach = draw(*_LIMB_JOINTS)
        in_limb = (order >= first) & (order < first + reach)
        # In some skeletons, such as SMPL's, the joints of a limb are not numbered in a row.
        if self.depths is None:
            other = random.random(in_limb.shape) * joints < reach
        else:
            other = self.depths[random.integers(joints, size=batch), :, None] < reach
        in_limb = np.where(draw() < _OTHER_LIMBS, other, in_limb)
        hidden = (frames >= start) & (frames < start + span) & (has_gap | (has_limb & in_limb))
        is_noisy = (~(has_limb | has_gap) | (draw() < _HOLES_WITH_NOISE)) & (draw() > _CLEAN)
        is_outlier = (random.random(hidden.shape) < _OUTLIERS) & (draw() < _WITH_OUTLIERS)
        sizes = math.radians(1) * draw(*self.noise) * is_noisy + _OUTLIER_RADIANS * is_outlier
        errors = random.standard_normal((3, *hidden.shape), np.float32) * sizes.astype(np.float32)
        return {
            "noisy": quaternions.advance(target, torch.from_numpy(errors)).movedim(0, -1),
            "target": target.movedim(0, -1),
            "valid": torch.from_numpy(~hidden),
            "length": torch.from_numpy(lengths),
        }

    def _windows(self, random: np.random.Generator) -> tuple[Tensor, np.ndarray]:
        """`(4, batch, joints, window)`, and the lengths, since a short clip fills no window."""
        (batch, window), ends = self.shape, self.lengths.cumsum()
        chosen = random.choice(len(ends), batch, p=self.lengths / ends[-1])
        last, tempo = self.lengths[chosen] - 1, np.exp(random.uniform(-_TEMPO, _TEMPO, batch))
        lengths = np.minimum(window, (last / tempo).astype(np.int64) + 1)
        starts = (random.random(batch) * (last - (lengths - 1) * tempo)).astype(np.int64)
        places = (starts[:, None] + tempo[:, None] * np.arange(window)).clip(max=last[:, None])
        places += (ends - self.lengths)[chosen, None]
        before, after = (
            self.frames[:, :, torch.from_numpy(side(places).astype(np.int64))]
            for side in (np.floor, np.ceil)
        )
        between = before.lerp(after, torch.from_numpy(places % 1).float())
        return quaternions.normalize(between).transpose(1, 2), lengths


def _depths(parents: list[int] | None) -> np.ndarray | None:
    """For each joint, how many bones below it each other one hangs. Infinite if it does not."""
    if parents is None:
        return None
    depths = np.full((len(parents), len(parents)), np.inf)
    for joint in range(len(parents)):
        above, depth = joint, 0
        while above >= 0:
            depths[above, joint], above, depth = depth, parents[above], depth + 1
    return depths
