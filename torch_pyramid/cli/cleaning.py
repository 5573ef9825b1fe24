"""`torch-pyramid denoise` and `torch-pyramid enhance`."""

import argparse
import dataclasses
import math

import torch
from torch import Tensor

from torch_pyramid import io
from torch_pyramid.cli.common import (
    check_output,
    progress_bar,
    read_input,
    require_clock,
    samples_of,
    unrepeated_rows,
)
from torch_pyramid.cli.differences import (
    describe_change,
    describe_largest,
    has_hardly_changed,
    plot_change,
)
from torch_pyramid.cli.segments import edit_segments
from torch_pyramid.denoising import sparse
from torch_pyramid.denoising.learned import LearnedDenoiser
from torch_pyramid.denoising.models import Model
from torch_pyramid.denoising.pipeline import Denoiser, Progress
from torch_pyramid.denoising.settings import Settings
from torch_pyramid.denoising.storage import SHIPPED, load_denoiser
from torch_pyramid.edits.exaggeration import exaggeration
from torch_pyramid.io.checked import write_checked
from torch_pyramid.io.files import conversion_for
from torch_pyramid.io.recording import require_settled
from torch_pyramid.live.filter import LiveFilter
from torch_pyramid.live.preview import Preview
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.sampling.jumps import without_jumps
from torch_pyramid.transform.kernels.switch import kernels_if_worthwhile


@torch.no_grad()
def denoise(arguments: argparse.Namespace) -> None:
    """Denoise a file, and say what changed."""
    if arguments.delay is not None and arguments.cutoff is not None:
        raise ValueError("--cutoff looks ahead, and --delay previews a filter that does not")
    model = None
    if arguments.delay is not None:  # refuse a bad delay or model before the file is read
        LiveFilter("quaternion", arguments.delay, model=arguments.model)
    elif arguments.model == "live":
        raise ValueError("the live filter needs a delay; pass --delay 0")
    elif arguments.model not in (None, "general"):
        model = load_denoiser(arguments.model, network=arguments.network)
    recording = read_input(arguments)
    if arguments.cutoff is not None:
        require_clock(recording, arguments.input)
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
    require_settled(recording, "time_axis", "body_column")
    check_output(recording, arguments)
    if arguments.max_distance is not None and recording.positions is None:
        raise ValueError(f"--max-distance does not apply: {arguments.input} has no positions")
    once = samples_of(recording, rows := unrepeated_rows(recording))
    with progress_bar("denoising") as progress:
        rotations, positions = _denoised(once, model, takes_poses, arguments, progress)
    owners = torch.searchsorted(rows, torch.arange(len(recording)), right=True) - 1
    rotations = rotations[..., owners, :]
    positions = None if positions is None else positions[..., owners, :]
    edited = _finish(arguments, recording, rotations, positions)
    is_held_back = 0 in (arguments.strength, arguments.max_angle, arguments.max_distance)
    if arguments.cutoff is None and not is_held_back and has_hardly_changed(recording, edited):
        print(
            "On the whole, next to nothing changed: what is rough here looks like motion. If it is "
            "jitter, name the fastest motion to keep, as in --cutoff 6, or raise --strength to 4."
        )
    if arguments.plot is not None:
        plot_change(recording, edited, arguments.plot)


def _strength(arguments: argparse.Namespace, recording: io.Recording) -> float | None:
    """Sparse samples are refused, unless the user says what to do with them."""
    rate = recording.rate
    if arguments.strength is not None or rate is None or rate >= sparse.SPARSE_RATE:
        return None if arguments.strength is None else float(arguments.strength)
    if arguments.cutoff is not None:
        return 0.0
    way_out = sparse.NAME_A_STRENGTH + ". If the stamps count frames, give --sample-rate" * (
        rate == 1
    )
    raise ValueError(sparse.too_sparse_message(f"{rate:.3g} Hz", way_out))


def _denoised(
    recording: io.Recording,
    model: LearnedDenoiser | None,
    takes_poses: bool,
    arguments: argparse.Namespace,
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
    strength = _strength(arguments, recording)
    max_angle = None if arguments.max_angle is None else math.radians(arguments.max_angle)
    is_skeleton = arguments.model is None or (model is not None and model.joints)

    def cleaned(values: Tensor, manifold: str, own: Model) -> Tensor:
        angle = None if manifold == "euclidean" else max_angle
        distance = None if manifold == "quaternion" else arguments.max_distance
        parents = recording.parents if is_skeleton and manifold != "euclidean" else None
        settings = Settings(strength, own, angle, distance, arguments.cutoff, parents)

        def advance(done: float) -> None:
            progress(done / samples)

        if arguments.delay is None:
            edit = Denoiser(manifold, settings, 2, advance, recording.rate)
            return edit_segments(recording, values, edit, by_rates=arguments.cutoff is None)
        settings = dataclasses.replace(settings, model=arguments.model)
        return edit_segments(
            recording, values, Preview(manifold, settings, arguments.delay, advance)
        )

    chosen = arguments.model if arguments.model in SHIPPED else model
    if positions is not None and not together:
        return cleaned(rotations, "quaternion", chosen), cleaned(positions, "euclidean", None)
    points = cleaned(recording.points, recording.manifold, chosen)
    return points[..., -4:], None if positions is None else points[..., :3]


@torch.no_grad()
def enhance(arguments: argparse.Namespace) -> None:
    """Enhance a file. Positions and rotations are ranked apart, so units do not matter."""
    if not 0 <= arguments.fraction <= 1:
        raise ValueError(f"--fraction must lie between 0 and 1, got {arguments.fraction}")
    recording = read_input(arguments)
    require_settled(recording, "time_axis", "body_column")
    check_output(recording, arguments)

    def enhanced(values: Tensor, manifold: str) -> Tensor:
        geometry, fill = resolve_geometry(manifold), Denoiser(manifold, Settings(strength=0))

        def edit(x: Tensor, lengths: Tensor, valid: Tensor, times: Tensor | None) -> Tensor:
            x = fill(x, lengths, valid, times)
            for segment, length in zip(x, lengths.tolist(), strict=True):
                points = geometry.pack(segment[:, :length])
                steps = without_jumps(geometry, geometry.log(points[..., :-1], points[..., 1:]))
                change = exaggeration(geometry, steps, arguments.fraction, arguments.gain)
                segment[:, :length] = geometry.unpack(geometry.exp(points, change))
            return x

        with progress_bar("enhancing") as progress, kernels_if_worthwhile(values[..., 0].numel()):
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
    write_checked(arguments.output, edited, arguments.only_motion)
    suffix, source = arguments.output.suffix.lower(), original.source
    if source is not None and conversion_for(edited, suffix, None, arguments.only_motion) is None:
        edited = source.as_held(edited)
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
