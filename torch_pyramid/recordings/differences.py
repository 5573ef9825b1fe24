"""How far two versions of a recording lie apart, in words and as a picture."""

from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor

from torch_pyramid.io import Recording
from torch_pyramid.manifolds import quaternions

# The words after a change of each kind.
ANGLE, DISTANCE = "°", " in position"


def changes_between(first: Recording, second: Recording) -> dict[str, Tensor]:
    """`(joints, T)` angles in degrees and distances, by the words after each. Gaps are NaN."""
    sizes = {}
    if first.rotations is not None:
        ways = quaternions.between(first.turns.movedim(-1, 0), second.turns.movedim(-1, 0))
        sizes[ANGLE] = (
            ways.norm(dim=0).rad2deg().masked_fill((first.turns == second.turns).all(-1), 0)
        )
    if first.positions is not None and second.positions is not None:
        sizes[DISTANCE] = (first.positions - second.positions).norm(dim=-1)
    return {unit: values.reshape(-1, len(first)) for unit, values in sizes.items()}


def describe_change(
    first: Recording, second: Recording, summary: Callable[[Tensor], Tensor]
) -> str:
    """The `summary`, such as the mean, of the angles and distances at samples that both have."""
    present = {
        unit: sizes[~sizes.isnan()] for unit, sizes in changes_between(first, second).items()
    }
    return ", ".join(
        f"{float(summary(s)) if len(s) else 0:.6g}{unit}" for unit, s in present.items()
    )


def largest_changes(first: Recording, second: Recording) -> list[float | None]:
    """The largest angle in degrees and the largest distance, or None where there is none."""
    changes = changes_between(first, second)
    return [
        float(changes[unit].nan_to_num().max()) if unit in changes else None
        for unit in (ANGLE, DISTANCE)
    ]


def describe_largest(first: Recording, second: Recording) -> str:
    """The largest angle and distance, each with its joint and its time."""
    words = []
    for unit, sizes in changes_between(first, second).items():
        joint, sample = divmod(int(sizes.nan_to_num().argmax()), len(first))
        size = float(sizes[joint, sample].nan_to_num())
        who = f" of {_name(first, joint)}" * (len(sizes) > 1)
        when = f"sample {sample}"
        if first.times is not None:
            when = f"{float(first.times[sample] - first.times[0]):.3f} s ({when})"
        words.append(f"{size:.6g}{unit}" + f"{who} at {when}" * (size > 0))
    return "; ".join(words)


def has_hardly_changed(before: Recording, after: Recording) -> bool:
    """Whether rotations and positions have moved by under a tenth of their own roughness."""
    steps = []
    if before.rotations is not None:
        turns = before.rotations.movedim(-1, 0)
        steps.append(quaternions.between(turns[..., :-1], turns[..., 1:]).rad2deg())
    steps += [] if before.positions is None else [before.positions.movedim(-1, 0).diff()]
    bends = [step.diff().norm(dim=0).nanmean() for step in steps]
    changes = changes_between(before, after).values()
    return not any(
        change.nanmean() > 0.1 * bend + 1e-9 for change, bend in zip(changes, bends, strict=True)
    )


def _name(recording: Recording, joint: int) -> str:
    return (recording.names or [""] * (joint + 1))[joint] or f"joint {joint}"


def plot_change(before: Recording, after: Recording, path: Path) -> None:
    """Before, after and what was removed, for the joint whose rotation or position changed most."""
    from matplotlib.figure import Figure

    from torch_pyramid import plotting

    changes = changes_between(before, after)
    figure = Figure((7 * len(changes), 7), layout="constrained")
    grid = figure.subplots(3, len(changes), sharex=True, sharey=False, squeeze=False)
    clock = torch.arange(len(before)) if before.times is None else before.times - before.times[0]
    for column, (unit, sizes) in zip(grid.T, changes.items(), strict=True):
        joint = int(sizes.nan_to_num().amax(1).argmax())
        label, curves = _curves(before, after, joint, is_angle=unit == ANGLE)
        for axes, title, curve in zip(column, ("before", "after", "removed"), curves, strict=True):
            axes.plot(clock, curve, linewidth=0.8, label=list("xyz")[: curve.shape[1]])
            axes.set_ylabel(title)
        column[1].sharey(column[0])
        column[0].set_title(
            label + f" of {_name(before, joint)}" * (len(sizes) > 1), parse_math=False
        )
        column[0].legend(loc="upper right", ncols=3)
        column[2].set_xlabel("sample" if before.times is None else "seconds")
    plotting.save(figure, path)


def _curves(
    before: Recording, after: Recording, joint: int, is_angle: bool
) -> tuple[str, list[Tensor]]:
    old, new = (r.points.reshape(-1, *r.points.shape[-2:])[joint] for r in (before, after))
    if not is_angle:
        return "Position", [old[:, :3], new[:, :3], old[:, :3] - new[:, :3]]
    old, new = old[:, -4:].T, new[:, -4:].T
    # Seen from the mean rotation, few motions reach the half turn at which the vector jumps.
    present = new.nan_to_num()
    centre = torch.linalg.eigh(present @ present.T).eigenvectors[:, -1:]
    ways = [
        quaternions.between(centre, old),
        quaternions.between(centre, new),
        quaternions.between(new, old),
    ]
    return "Rotation vector (°)", [way.T.rad2deg() for way in ways]
