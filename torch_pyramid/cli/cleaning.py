"""`torch-pyramid denoise` and `torch-pyramid enhance`."""

import argparse
import dataclasses
from collections.abc import Callable

import torch
from torch import Tensor

from torch_pyramid import io, ops
from torch_pyramid.cli.common import check_output, progress_bar, read_input
from torch_pyramid.cli.differences import describe_change
from torch_pyramid.denoising.base import CHUNK, OVERLAP
from torch_pyramid.denoising.learned import LearnedDenoiser
from torch_pyramid.denoising.shrinkage import Shrinkage
from torch_pyramid.denoising.storage import load_denoiser
from torch_pyramid.io.segments import Edit, edit_segments
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.transform.chunks import lengths_within, spans
from torch_pyramid.transform.layer import PseudoReversePyramid
from torch_pyramid.transform.pyramid import Pyramid

Progress = Callable[[float], object]


@torch.no_grad()
def denoise(arguments: argparse.Namespace) -> None:
    """Denoise a file. Positions that the model does not cover go through shrinkage."""
    model = None if arguments.model is None else load_denoiser(arguments.model)
    recording = read_input(arguments)
    if model is not None and model.manifold not in ("quaternion", "so3", "pose", "se3"):
        raise ValueError(
            f"{arguments.model} denoises {model.manifold!r} points, not rotations or poses"
        )
    takes_poses = model is not None and model.manifold in ("pose", "se3")
    if takes_poses and recording.positions is None:
        raise ValueError(
            f"{arguments.model} denoises poses, but {arguments.input} has no positions; use "
            "--model body, or none"
        )
    check_output(recording, arguments.output)
    with progress_bar("denoising") as progress:
        passes = 1 if takes_poses or recording.positions is None else 2
        samples = passes * recording.valid.numel()

        def count(done: float) -> None:
            progress(done / samples)

        positions = recording.positions
        if model is not None and takes_poses:
            positions, rotations = edit_segments(
                recording, recording.points, _learned(model, count)
            ).split([3, 4], -1)
        else:
            rotations = edit_segments(
                recording,
                recording.rotations,
                _shrinkage("quaternion", count) if model is None else _learned(model, count),
            )
            if positions is not None:
                positions = edit_segments(recording, positions, _shrinkage("euclidean", count))
    _finish(arguments, recording, rotations, positions)


@torch.no_grad()
def enhance(arguments: argparse.Namespace) -> None:
    """Enhance a file. Positions and rotations are ranked apart, so units do not matter."""
    recording = read_input(arguments)
    check_output(recording, arguments.output)

    def enhanced(values: Tensor, manifold: str) -> Tensor:
        layer, filler = PseudoReversePyramid(manifold), Shrinkage(manifold)

        def edit(x: Tensor, lengths: Tensor, valid: Tensor) -> Tensor:
            coarse, details = layer(filler.bridged(x, lengths, valid), lengths)
            for row, length in enumerate(lengths.tolist()):
                own = [
                    d[row, :, : -(-length >> depth)] for depth, d in enumerate(reversed(details))
                ][::-1]
                raised = ops.enhance(
                    Pyramid(coarse[row], own),
                    fraction=arguments.fraction,
                    gain=arguments.gain,
                    manifold=manifold,
                )
                for part, new in zip(own, raised.details, strict=True):
                    part.copy_(new)
            return layer.synthesis(Pyramid(coarse, details), lengths)

        with progress_bar("enhancing") as progress:
            return torch.where(
                values.isnan().any(-1, keepdim=True),
                values,
                edit_segments(recording, values, edit, progress),
            )

    positions = None if recording.positions is None else enhanced(recording.positions, "euclidean")
    _finish(arguments, recording, enhanced(recording.rotations, "quaternion"), positions)


def _shrinkage(manifold: str, count: Progress) -> Edit:
    def edit(x: Tensor, lengths: Tensor, valid: Tensor) -> Tensor:
        samples = int(lengths.sum()) * x.shape[1]
        return Shrinkage(manifold, lambda share: count(share * samples))(x, lengths, valid)

    return edit


def _learned(model: LearnedDenoiser, count: Progress) -> Edit:
    ours, theirs = (
        resolve_geometry("pose" if model.gate.geometry.has_position else "quaternion"),
        model.gate.geometry,
    )
    filler = Shrinkage(ours.name)

    def edit(x: Tensor, lengths: Tensor, valid: Tensor) -> Tensor:
        x, valid = filler.bridged(x, lengths, valid), valid.clone()
        # The joints of a skeleton go through the network together, so their chunks are shorter.
        overlap = max(OVERLAP // 4 if x.shape[1] > 4 else OVERLAP, model.period)
        size = max(CHUNK // x.shape[1] // overlap, 4) * overlap
        pieces = []
        for outer, inner in spans(x.shape[2], size, overlap):
            usable = valid[..., outer]
            usable = usable | ~usable.any(-1, keepdim=True)
            ends = lengths_within(lengths, outer)
            cleaned = model(theirs.unpack(ours.pack(x[:, :, outer])), ends, usable)
            pieces.append(ours.unpack(theirs.pack(cleaned[:, :, inner])))
            count(pieces[-1][..., 0].numel())
        return torch.cat(pieces, 2)

    return edit


def _finish(
    arguments: argparse.Namespace,
    original: io.Recording,
    rotations: Tensor,
    positions: Tensor | None,
) -> None:
    # Each quaternion keeps its sign, and values that only rounding has moved keep their text.
    rotations = torch.where(
        (rotations * original.rotations).sum(-1, keepdim=True) < 0, -rotations, rotations
    )
    if positions is not None and original.positions is not None:
        positions = _unless_rounding(positions, original.positions)
    edited = dataclasses.replace(
        original, rotations=_unless_rounding(rotations, original.rotations), positions=positions
    )
    io.write(arguments.output, edited)
    filled, segments = int((edited.valid & ~original.valid).sum()), len(original.segments())
    print(
        f"Wrote {arguments.output}: {len(original)} samples"
        + (f" in {segments} segments" if segments > 1 else "")
        + (f", {filled} missing ones filled" if filled else "")
    )
    print(f"Mean change: {describe_change(original, edited, torch.mean)}")


def _unless_rounding(new: Tensor, old: Tensor) -> Tensor:
    return torch.where(
        ((new - old).abs() <= 1e-13 * (1 + old.abs())).all(-1, keepdim=True), old, new
    )
