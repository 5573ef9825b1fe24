"""Code one stream of rotations or vectors, level by level, against the decoder's own predictions.

The masks interpolate, so each sample is coded exactly once, and its error is that of one rounding.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from torch_pyramid.codec.channel import Channel
from torch_pyramid.codec.container import CodecError
from torch_pyramid.codec.entropy import DetailModel
from torch_pyramid.transform.layer import PseudoReversePyramid

_MASKS = ("two_point", "four_point", "six_point")


class NearHalfTurnError(Exception):
    """Decoded neighbours are so near a half turn apart that rounding could flip a prediction."""


@functools.cache
def _predictors(kind: str) -> list[PseudoReversePyramid]:
    return [PseudoReversePyramid(kind, levels=1, mask=mask) for mask in _MASKS]


def _between(layer: PseudoReversePyramid, points: Tensor, count: int) -> Tensor:
    """The odd samples, by the reference: a small file should not wait for kernels to compile."""
    alpha = layer.reference.refinement.prepared(layer.alpha(points))
    return layer.reference.refine(points, alpha, count, None)[..., 1::2].contiguous()


def code_stream(
    channel: Channel,
    kind: str,
    shape: tuple[int, int, int],
    radius: float,
    source: Tensor | None,
    progress: Callable[[float], object],
) -> Tensor:
    """Write `source`, or read a stream if it is None. Returns the decoded points `(c, N, T)`.

    `kind` is `"quaternion"` or `"euclidean"`, and `radius` the largest error of a sample.
    """
    predictors = _predictors(kind)
    geometry, (components, rows, count) = predictors[0].reference.geometry, shape
    dimension = geometry.detail_shape_at([components])[0]
    model = DetailModel(channel, is_body_centred(dimension))

    def code(ways: list[Callable[[], Tensor]], size: int, targets: Tensor | None) -> Tensor:
        """The encoder tries every way to predict, and the decoder computes the chosen one."""
        choice, integers, predictions = 0, np.zeros((dimension, rows, size), np.int64), []
        if targets is not None:
            predictions = [predict() for predict in ways]
            trials = [quantise(geometry.log(p, targets), radius) for p in predictions]
            choice = int(np.argmin([float(trial.abs().log1p().sum()) for trial in trials]))
            integers = trials[choice].long().numpy()
        choice = int(channel.bits(np.array([choice]), np.array([2]))[0])
        if choice >= len(ways):
            raise CodecError("the data is damaged: it names an unknown mask")
        steps = torch.from_numpy(model.code(integers)).double()
        progress(integers.shape[-1] / count)
        predicted = predictions[choice] if predictions else ways[choice]()
        return geometry.exp(predicted, steps * spacing(dimension, radius))

    origin = torch.zeros(components, rows, 1, dtype=torch.float64, device="cpu")
    origin[-1] = not geometry.is_flat
    decoded = code([lambda: origin], 1, None if source is None else source[..., :1])
    for depth in reversed(range((count - 1).bit_length())):
        if source is not None and not geometry.is_flat and decoded.shape[-1] > 1:
            if (
                geometry.log(decoded[..., :-1], decoded[..., 1:]).square().sum(0).max()
                > (math.pi - 1e-8) ** 2
            ):
                raise NearHalfTurnError
        length = -(-count // (1 << depth))
        ways: list[Callable[[], Tensor]] = [
            functools.partial(_between, p, decoded, length) for p in predictors
        ]
        finer = decoded.new_empty(components, rows, length)
        finer[..., ::2] = decoded
        finer[..., 1::2] = code(
            ways, length // 2, None if source is None else source[..., 1 << depth :: 2 << depth]
        )
        decoded = finer
    return decoded


def is_body_centred(dimension: int) -> bool:
    """In three dimensions the body-centred cubic lattice needs 46% fewer points than the cubic."""
    return dimension == 3


def spacing(dimension: int, radius: float) -> float:
    """The length that one unit of the integers stands for."""
    return 2 * radius / math.sqrt(5 if is_body_centred(dimension) else dimension)


def quantise(vectors: Tensor, radius: float) -> Tensor:
    """Integer coordinates, as floats. Of the points that are near enough, cheap ones come first."""
    step = spacing(len(vectors), radius)
    scaled, limit = vectors / step, (radius / step) ** 2
    chosen = scaled.round()
    if is_body_centred(len(vectors)):
        even, odd = 2 * (scaled / 2).round(), 2 * (scaled / 2).floor() + 1
        chosen = torch.where((even - scaled).square().sum(0) <= limit, even, odd)
    return chosen * (scaled.square().sum(0) > limit)
