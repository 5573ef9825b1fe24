"""`torch-pyramid denoise` and `torch-pyramid enhance`."""

import argparse
import dataclasses
import warnings

import torch
from torch import Tensor

from torch_pyramid import io, ops
from torch_pyramid.cli.common import check_output, progress_bar, read_input
from torch_pyramid.cli.differences import describe_change, describe_largest, plot_change
from torch_pyramid.denoising.learned import LearnedDenoiser
from torch_pyramid.denoising.pipeline import Denoiser, Progress
from torch_pyramid.denoising.storage import load_denoiser
from torch_pyramid.io.segments import edit_segments
from torch_pyramid.transform.layer import PseudoReversePyramid

# Below this rate, in Hz, people and cameras move more between samples than noise explains.
_SLOWEST_RATE = 4


@torch.no_grad()
def denoise(arguments: argparse.Namespace) -> None:
    """Denoise a file, and say what changed."""
    model = (
        None
        if arguments.model is None
        else load_denoiser(arguments.model, network=arguments.network)
    )
    model = None if arguments.model == "general" else model
    recording = read_input(arguments)
    geometry = None if model is None else model.sequences.geometry
    if geometry is not None and not geometry.is_rotation:
        raise ValueError(
            f"{arguments.model} denoises {geometry.name!r} points, not rotations or poses"
        )
    takes_poses = geometry is not None and geometry.has_position
    if takes_poses and recording.positions is None:
        raise ValueError(
            f"{arguments.model} denoises poses, but {arguments.input} has no positions; use "
            "--model body, or none"
        )
    check_output(recording, arguments.output)
    strength = _strength(arguments, recording)
    with progress_bar("denoising") as progress:
        rotations, positions = _denoised(recording, model, takes_poses, strength, progress)
    edited = _finish(arguments, recording, rotations, positions)
    if arguments.plot is not None:
        plot_change(recording, edited, arguments.plot)


def _strength(arguments: argparse.Namespace, recording: io.Recording) -> float:
    """Sparse samples are left alone, unless the user names a strength."""
    rate, is_bvh = recording.rate, recording.source is not None and recording.source.format == "bvh"
    counts_frames = rate == 1 and not is_bvh
    if arguments.strength is not None or rate is None or rate >= _SLOWEST_RATE or counts_frames:
        return 1.0 if arguments.strength is None else float(arguments.strength)
    warnings.warn(
        f"at {rate:.3g} Hz the samples are too far apart to tell noise from motion, so only gaps "
        "are filled; --strength 2 smooths all the same",
        stacklevel=1,
    )
    return 0.0


def _denoised(
    recording: io.Recording,
    model: LearnedDenoiser | None,
    takes_poses: bool,
    strength: float,
    progress: Progress,
) -> tuple[Tensor, Tensor | None]:
    """Rotations and positions go together, unless one is missing where the other is not."""
    rotations, positions = recording.rotations, recording.positions
    together = (
        positions is None
        or takes_poses
        or torch.equal(rotations.isnan().any(-1), positions.isnan().any(-1))
    )
    samples = recording.valid.numel() * (1 if together else 2)

    def cleaned(values: Tensor, manifold: str, own: LearnedDenoiser | None) -> Tensor:
        denoiser = Denoiser(
            manifold,
            strength=strength,
            model=own,
            time_axis=2,
            progress=lambda done: progress(done / samples),
        )
        return edit_segments(recording, values, denoiser)

    if positions is not None and not together:
        return cleaned(rotations, "quaternion", model), cleaned(positions, "euclidean", None)
    points = cleaned(recording.points, recording.manifold, model)
    return points[..., -4:], None if positions is None else points[..., :3]


@torch.no_grad()
def enhance(arguments: argparse.Namespace) -> None:
    """Enhance a file. Positions and rotations are ranked apart, so units do not matter."""
    recording = read_input(arguments)
    check_output(recording, arguments.output)

    def enhanced(values: Tensor, manifold: str) -> Tensor:
        layer, fill = PseudoReversePyramid(manifold), Denoiser(manifold, strength=0)

        def edit(x: Tensor, lengths: Tensor, valid: Tensor, _: Tensor | None) -> Tensor:
            pyramid = layer(fill(x, lengths, valid), lengths)
            raised = ops.enhance(
                pyramid, arguments.fraction, arguments.gain, manifold, lengths=lengths
            )
            return layer.synthesis(raised, lengths)

        with progress_bar("enhancing") as progress:
            edited = edit_segments(recording, values, edit, progress)
        return torch.where(values.isnan().any(-1, keepdim=True), values, edited)

    positions = None if recording.positions is None else enhanced(recording.positions, "euclidean")
    _finish(arguments, recording, enhanced(recording.rotations, "quaternion"), positions)


def _finish(
    arguments: argparse.Namespace,
    original: io.Recording,
    rotations: Tensor,
    positions: Tensor | None,
) -> io.Recording:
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
    print(f"Largest change: {describe_largest(original, edited)}")
    return edited


def _unless_rounding(new: Tensor, old: Tensor) -> Tensor:
    return torch.where(
        ((new - old).abs() <= 1e-13 * (1 + old.abs())).all(-1, keepdim=True), old, new
    )
