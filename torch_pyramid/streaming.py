"""Process a recording that is too long to hold, with the same result as in one piece.

Each function takes consecutive pieces of any lengths and yields consecutive pieces. It holds one
chunk and its overlap at a time, and records no gradients.
"""

from collections.abc import Callable, Iterable, Iterator

import torch
from torch import Tensor

from torch_pyramid._options import require_integer
from torch_pyramid.denoising.learned import LearnedDenoiser
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.layouts import parts_of
from torch_pyramid.pyramid import Pyramid, PyramidOrTuple
from torch_pyramid.transform.gate.gate import Gate
from torch_pyramid.transform.layer import PseudoReversePyramid

__all__ = ["analyse", "denoise", "synthesise"]

# Tensors over the same stretch of time, each with one sample for every `period` of the finest.
Parts = list[Tensor]


def analyse(
    layer: PseudoReversePyramid, pieces: Iterable[Tensor], *, chunk: int = 65536
) -> Iterator[Pyramid]:
    """Split a long sequence, piece by piece.

    Args:
        layer: The layer.
        pieces: Consecutive pieces of the sequence, of any lengths.
        chunk: The samples that are held at a time, besides the overlap.

    Returns:
        Pyramids whose parts, joined along time, are those of `layer(x)`.

    Raises:
        ValueError: For `boundary="periodic"`, which needs both ends at once.

    Example:
        >>> layer, x = PseudoReversePyramid("euclidean"), torch.randn(5000, 3, dtype=torch.float64)
        >>> parts = streaming.analyse(layer, x.split(700), chunk=1024)
        >>> torch.allclose(torch.cat([part.coarse for part in parts]), layer(x).coarse)
        True
    """

    def step(parts: Parts) -> Parts:
        coarse, details = layer(parts[0])
        return [coarse, *details]

    stream = _stream_of(layer, chunk, [1], layer.spec.periods(layer.levels))
    for coarse, *details in stream.run(step, ([piece] for piece in pieces)):
        yield layer.with_facts((coarse, details))


def synthesise(
    layer: PseudoReversePyramid, pyramids: Iterable[PyramidOrTuple], *, chunk: int = 65536
) -> Iterator[Tensor]:
    """Put a long sequence back together, piece by piece.

    Args:
        layer: The layer.
        pyramids: The consecutive parts of one pyramid, as `analyse` gives them.
        chunk: The samples that are held at a time, besides the overlap.

    Returns:
        Consecutive pieces of the sequence.

    Raises:
        ValueError: For `boundary="periodic"`, and for padded pyramids.

    Example:
        >>> layer, x = PseudoReversePyramid("euclidean"), torch.randn(5000, 3, dtype=torch.float64)
        >>> parts = streaming.analyse(layer, x.split(700), chunk=1024)
        >>> torch.allclose(torch.cat(list(streaming.synthesise(layer, parts))), x)
        True
    """
    stream = _stream_of(layer, chunk, layer.spec.periods(layer.levels), [1])
    parts = (_parts_of(layer, pyramid) for pyramid in pyramids)
    last = None
    for (points,) in stream.run(lambda p: [layer.synthesis(Pyramid(p[0], p[1:]))], parts):
        gate, x = layer.gate, layer.gate.arranged(points)
        time, whole = gate.time_of(x), gate.geometry
        if last is not None:
            pieces = zip(
                parts_of(whole), whole.split_points(last), whole.split_points(x), strict=True
            )
            x = whole.join([_continuing(*piece, time) for piece in pieces], x.dim())
        last = x.narrow(time, -1, 1).clone()
        yield gate.restored(x, x.dtype)


def _parts_of(layer: PseudoReversePyramid, pyramid: PyramidOrTuple) -> Parts:
    whole = layer.with_facts(pyramid)
    own = layer.with_facts((whole.coarse, whole.details))
    if whole.lengths is not None or whole.time_axis != own.time_axis:
        raise ValueError("a stream takes pyramids without padding, on the layer's own time_axis")
    return [whole.coarse, *whole.details]


def _continuing(geometry: Geometry, last: Tensor, points: Tensor, time: int) -> Tensor:
    """A chunk's quaternions, with the signs that carry on those of the chunk before."""
    if not geometry.has_signs:
        return points
    flips = (last * points.narrow(time, 0, 1))[..., -4:].sum(-1, keepdim=True) < 0
    return torch.cat([points[..., :-4], torch.where(flips, -points, points)[..., -4:]], -1)


def denoise(
    model: LearnedDenoiser, pieces: Iterable[Tensor], *, chunk: int = 65536
) -> Iterator[Tensor]:
    """Denoise a long sequence, piece by piece.

    Args:
        model: A denoiser, such as one of `load_denoiser`.
        pieces: Consecutive pieces of the sequence, of any lengths.
        chunk: The samples that are held at a time, besides the overlap.

    Returns:
        Consecutive pieces of `model(x)`.

    Raises:
        ValueError: If a piece holds no points of the model's manifold.

    Example:
        >>> model, x = load_denoiser("general", manifold="euclidean"), torch.randn(300, 3)
        >>> torch.cat(list(streaming.denoise(model, x.split(70)))).shape
        torch.Size([300, 3])
    """
    stream = _Stream(model.sequences.gate, model.reach, model.period, chunk, [1], [1])
    for (points,) in stream.run(lambda parts: [model(parts[0])], ([piece] for piece in pieces)):
        yield points


def _stream_of(
    layer: PseudoReversePyramid, chunk: int, given: list[int], made: list[int]
) -> "_Stream":
    if layer.spec.boundary == "periodic":
        raise ValueError("boundary='periodic' needs both ends at once, so it cannot be streamed")
    return _Stream(layer.gate, layer.reach, max(given + made), chunk, given, made)


class _Stream:
    """Buffers the input, and runs a step on each chunk with its overlap. Counts finest samples."""

    def __init__(
        self,
        gate: Gate,
        reach: int,
        period: int,
        chunk: int,
        given: list[int],
        made: list[int],
    ) -> None:
        require_integer("chunk", chunk, 1)
        self.gate, self.given, self.made = gate, given, made
        # Chunks must start on the grid of the coarsest level.
        self.overlap, self.chunk = (-(-size // period) * period for size in (reach, chunk))

    def run(self, step: Callable[[Parts], Parts], pieces: Iterable[Parts]) -> Iterator[Parts]:
        waiting: list[Parts] = []
        held = done = axis = 0
        for piece in pieces:
            axis = self.gate.given_time(piece[0].dim())
            waiting.append(piece)
            held += piece[-1].shape[axis]
            while held >= (needed := done + self.chunk + self.overlap):
                buffer = _joined(waiting, axis)
                with torch.no_grad():
                    result = step(_cut(buffer, self.given, axis, 0, needed))
                yield _cut(result, self.made, axis, done, done + self.chunk)
                dropped = max(0, done + self.chunk - self.overlap)
                waiting = [_cut(buffer, self.given, axis, dropped, held)]
                held, done = held - dropped, done + self.chunk - dropped
        if held > done:
            with torch.no_grad():
                result = step(_joined(waiting, axis))
            yield _cut(result, self.made, axis, done, held)


def _joined(pieces: list[Parts], axis: int) -> Parts:
    return (
        pieces[0]
        if len(pieces) == 1
        else [torch.cat(parts, axis) for parts in zip(*pieces, strict=True)]
    )


def _cut(parts: Parts, periods: list[int], axis: int, start: int, stop: int) -> Parts:
    return [
        part.narrow(axis, start // period, -(-stop // period) - start // period)
        for part, period in zip(parts, periods, strict=True)
    ]
