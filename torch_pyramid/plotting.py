"""Plots, one call each. A layout gets a panel for each part."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure, FigureBase
from torch import Tensor

from torch_pyramid._atomic import replacing
from torch_pyramid.filters.reverse import MaskOrPolynomial, pseudo_reverse
from torch_pyramid.manifolds import quaternions
from torch_pyramid.manifolds.geometry import Geometry, components_first
from torch_pyramid.manifolds.layouts import Term, parts_of, resolve_layout
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.ops.edits import detail_norms
from torch_pyramid.ops.pieces import (
    as_details,
    is_stationary,
    layout_terms,
    pieces_of,
    real_details,
    with_given_facts,
)
from torch_pyramid.pyramid import Manifold, PyramidOrTuple
from torch_pyramid.transform.gate.gate import Gate

__all__ = ["plot_approximations", "plot_details", "plot_error", "plot_frames", "plot_reverse"]

Destination = str | os.PathLike[str] | None


def plot_details(
    pyramid: PyramidOrTuple,
    manifold: Manifold = None,
    *,
    time_axis: int | None = None,
    channel_axis: int | None = None,
    path: Destination = None,
    figure: FigureBase | None = None,
) -> FigureBase:
    """The size of the details, a row for each level. The even ones of a decimated level are orange.

    Of a batch, such as the joints of a skeleton, it shows the largest.

    Args:
        pyramid: A `Pyramid`, or `(coarse, details)`.
        manifold, time_axis, channel_axis: As for the layer. Only a plain tuple needs them.
        path: A file to save the picture in.
        figure: A figure or subfigure of yours to draw into.

    Returns:
        The Matplotlib figure.

    Raises:
        ValueError: If a plain tuple comes without its manifold.

    Example:
        >>> x = training.generate_motion("pose", length=100)[0]
        >>> figure = plotting.plot_details(PseudoReversePyramid("pose")(x), path="details.png")
    """
    whole = with_given_facts(pyramid, manifold, None, time_axis, channel_axis)
    pieces, terms = pieces_of(whole), layout_terms(whole.manifold)
    if terms:
        figure, panels = _panels(terms, figure, 1 + 1.1 * len(whole.details))
        for piece, panel in zip(pieces, panels, strict=True):
            plot_details(piece.pyramid, figure=panel)
        return save(figure, path)
    (piece,), geometry = pieces, resolve_geometry(whole.manifold)
    details, time = as_details(real_details(piece)[0], piece), piece.facts.time
    sizes = [
        _readable(geometry, components_first(d, geometry.detail_rank), n, time, np.max)
        for d, n in zip(details, detail_norms(piece.pyramid), strict=True)
    ]
    stationary = is_stationary(piece)
    sets = [slice(None)] if stationary else [slice(1, None, 2), slice(0, None, 2)]
    figure = figure or Figure((5 * len(sizes[0]) + 2, 1 + 1.1 * len(sizes)), layout="constrained")
    grid = figure.subplots(len(sizes), len(sizes[0]), sharex=True, squeeze=False)
    for level, (row, parts) in enumerate(zip(grid, sizes, strict=True)):
        for axes, (label, values) in zip(row, parts.items(), strict=True):
            places = np.arange(len(values)) << (0 if stationary else len(sizes) - 1 - level)
            for colour, some in enumerate(sets):
                where, height = _envelope(places[some], values[some])
                axes.vlines(where, 0, height, color=f"C{colour}", linewidth=0.9)
            axes.set_ylim(bottom=0)
            axes.set_title(f"Details: {label}" if level == 0 else "")
            axes.set_xlabel("sample" if level + 1 == len(sizes) else "")
        row[0].set_ylabel(f"level {level + 1}")
    return save(figure, path)


def plot_approximations(
    approximations: Sequence[Tensor],
    manifold: Manifold,
    *,
    time_axis: int | None = None,
    channel_axis: int | None = None,
    path: Destination = None,
    figure: FigureBase | None = None,
) -> FigureBase:
    """A row for each approximation, over the last one in grey.

    It shows the way from the middle sample. With `time_axis`, it shows a batch's first sequence.

    Args:
        approximations: The result of `layer.approximations`.
        manifold: Their manifold.
        time_axis, channel_axis: As for the layer.
        path: A file to save the picture in.
        figure: A figure or subfigure of yours to draw into.

    Returns:
        The Matplotlib figure.

    Raises:
        ValueError: For a batch without `time_axis`.

    Example:
        >>> x = training.generate_motion("pose", length=100)[0]
        >>> layer = PseudoReversePyramid("pose")
        >>> figure = plotting.plot_approximations(layer.approximations(layer(x)), "pose")
    """
    parts, time_axis = _parts(approximations, manifold, time_axis, channel_axis)
    if terms := layout_terms(manifold):
        figure, panels = _panels(terms, figure, 1 + 1.3 * len(approximations))
        for term, own, panel in zip(terms, parts, panels, strict=True):
            plot_approximations(own, term.name, time_axis=time_axis, figure=panel)
        return save(figure, path)
    geometry, approximations = resolve_geometry(manifold), parts[0]
    curves = [
        geometry.pack(_time_first(x, geometry, time_axis)[:, 0].detach().cpu().double())
        for x in approximations
    ]
    middle = curves[-1][..., curves[-1].shape[-1] // 2, None]
    ways = [geometry.log(middle, curve).flatten(0, -2) for curve in curves]
    columns = {"components": (slice(None), 1.0)}
    if geometry.has_angles:
        columns = {"angles (°)": (slice(3 * geometry.has_position, None), 180 / np.pi)}
    if geometry.has_position:
        columns["position"] = slice(3), 1.0
    figure = figure or Figure((5 * len(columns) + 3, 1 + 1.3 * len(ways)), layout="constrained")
    grid = figure.subplots(len(ways), len(columns), sharex=True, sharey="col", squeeze=False)
    for level, (row, way) in enumerate(zip(grid, ways, strict=True)):
        for axes, (label, (part, factor)) in zip(row, columns.items(), strict=True):
            axes.plot(factor * ways[-1][part].T, color="0.8", linewidth=0.8)
            axes.plot(factor * way[part].T, linewidth=1)
            axes.set_title(f"Approximations: {label}" if level == 0 else "")
            axes.set_xlabel("sample" if level + 1 == len(ways) else "")
        row[0].set_ylabel(f"+ level {level}" if level else "coarse")
    return save(figure, path)


def plot_frames(
    x: Tensor,
    manifold: str,
    *,
    frames: int = 40,
    time_axis: int | None = None,
    channel_axis: int | None = None,
    path: Destination = None,
    figure: FigureBase | None = None,
) -> FigureBase:
    """The x, y and z axes in red, green and blue, along a curve of poses or over time.

    With `time_axis`, it shows the first sequence of a batch. Of a layout, it shows the first
    rotation or pose.

    Args:
        x: `(T, *point)`.
        manifold: A manifold of rotations or poses.
        frames: How many frames to draw.
        time_axis, channel_axis: As for the layer.
        path: A file to save the picture in.
        figure: A figure or subfigure of yours to draw into.

    Returns:
        The Matplotlib figure.

    Raises:
        ValueError: For any other manifold.

    Example:
        >>> x = training.generate_motion("pose", length=100)[0]
        >>> figure = plotting.plot_frames(x, "pose")
    """
    parts, time_axis = _parts([x], manifold, time_axis, channel_axis)
    found = zip(parts_of(resolve_layout(manifold)), parts, strict=True)
    if not (turning := [(geometry, part[0]) for geometry, part in found if geometry.is_rotation]):
        raise ValueError(f"frames need rotations or poses, got the manifold {manifold!r}")
    geometry, x = turning[0]
    x = _time_first(x, geometry, time_axis)[:, 0]
    packed = geometry.pack(x.detach().cpu().double())
    turn = np.linspace(0, 1.5 * np.pi, len(x))
    curve = (
        packed[:3].numpy()
        if geometry.has_position
        else np.stack([np.cos(turn), np.sin(turn), turn / 4])
    )
    chosen = np.linspace(0, len(x) - 1, min(frames, len(x))).round().astype(int)
    directions = (
        quaternions.to_matrix(packed[-4:, chosen]).numpy()
        * 0.07
        * (np.ptp(curve, axis=1).max() or 1)
    )
    figure = figure or Figure((6, 5.5), layout="constrained")
    axes: Any = figure.add_subplot(projection="3d")
    axes.plot(*curve, color="0.3", linewidth=1)
    for column, colour in enumerate(("tab:red", "tab:green", "tab:blue")):
        axes.quiver(
            *curve[:, chosen],
            *directions[:, column],
            color=colour,
            linewidth=1,
            arrow_length_ratio=0,
        )
    axes.set_aspect("equal")
    sides = axes.get_box_aspect()
    for axis, side in zip((axes.xaxis, axes.yaxis, axes.zaxis), sides, strict=True):
        bins = max(1, round(4 * side / max(sides)))  # labels would overlap on a short side
        axis.get_major_locator().set_params(nbins=bins, min_n_ticks=1)
    axes.set_title("Poses" if geometry.has_position else "Rotations, with time along the spiral")
    if not geometry.has_position:
        axes.set_axis_off()
    return save(figure, path)


def plot_reverse(
    mask: MaskOrPolynomial,
    xi: float | Sequence[float],
    *,
    zeros: str = "circle",
    path: Destination = None,
    figure: FigureBase | None = None,
) -> FigureBase:
    """The zeros before and after they are moved, and the γ that results.

    Args:
        mask, zeros: As for `pseudo_reverse`.
        xi: One ξ, or several.
        path: A file to save the picture in.
        figure: A figure or subfigure of yours to draw into.

    Returns:
        The Matplotlib figure.

    Raises:
        ValueError: As `pseudo_reverse` does.

    Example:
        >>> figure = plotting.plot_reverse("least_squares", [0.64, 3])
    """
    figure = figure or Figure((10, 4.2), layout="constrained")
    plane, stems = figure.subplots(1, 2, width_ratios=(2, 3))
    angles = np.linspace(0, 2 * np.pi, 200)
    plane.plot(np.cos(angles), np.sin(angles), color="0.6", linewidth=1)
    for value in np.atleast_1d(xi).tolist():
        result = pseudo_reverse(mask, value, zeros)
        plane.plot(result.displaced_zeros.real, result.displaced_zeros.imag, "o")
        shown = np.flatnonzero(np.abs(result.gamma.coefficients) > 1e-3)
        part = slice(shown[0], min(shown[-1] + 1, shown[0] + 40))
        stems.plot(
            result.gamma.indices[part],
            result.gamma.coefficients[part].real,
            ".-",
            label=f"ξ = {value:g}, κ = {result.kappa:.3g}",
        )
    plane.plot(result.zeros.real, result.zeros.imag, "kx")
    plane.set(title="Zeros (×) and where they move", xlabel="real", ylabel="imaginary")
    plane.set_aspect("equal", "datalim")
    stems.set(title="γ", xlabel="index")
    stems.legend()
    return save(figure, path)


def plot_error(
    estimates: Tensor | Mapping[str, Tensor],
    truth: Tensor,
    manifold: Manifold,
    *,
    time_axis: int | None = None,
    channel_axis: int | None = None,
    path: Destination = None,
    figure: FigureBase | None = None,
) -> FigureBase:
    """The distance to the truth at each sample.

    With `time_axis` there may be batch axes, such as joints. It then shows their mean.

    Args:
        estimates: One sequence, or several by name.
        truth: A sequence of the same shape.
        manifold: Their manifold.
        time_axis, channel_axis: As for the layer.
        path: A file to save the picture in.
        figure: A figure or subfigure of yours to draw into.

    Returns:
        The Matplotlib figure.

    Raises:
        ValueError: If the shapes differ.

    Example:
        >>> x = training.generate_motion("pose", length=100)[0]
        >>> figure = plotting.plot_error({"a sample late": x[:-1]}, x[1:], "pose")
    """
    named = {"": estimates} if isinstance(estimates, Tensor) else estimates
    for estimate in named.values():
        if estimate.shape != truth.shape:
            raise ValueError(
                f"an estimate has the shape {tuple(estimate.shape)}; expected {tuple(truth.shape)}"
            )
    parts, time_axis = _parts([truth, *named.values()], manifold, time_axis, channel_axis)
    if terms := layout_terms(manifold):
        figure, panels = _panels(terms, figure, 4)
        for term, (truth, *own), panel in zip(terms, parts, panels, strict=True):
            plot_error(
                dict(zip(named, own, strict=True)),
                truth,
                term.name,
                time_axis=time_axis,
                figure=panel,
            )
        return save(figure, path)
    geometry, (truth, *arranged) = resolve_geometry(manifold), parts[0]
    sequences = _time_first(truth, geometry, time_axis)
    figure = figure or Figure((8, 5 if geometry.has_position else 3), layout="constrained")
    rows = figure.subplots(1 + geometry.has_position, sharex=True, squeeze=False)[:, 0]
    base = geometry.pack(sequences.cpu().double())
    for estimate in arranged:
        way = geometry.difference(
            base, geometry.pack(_time_first(estimate, geometry, time_axis).cpu().double())
        )
        for axes, (label, values) in zip(
            rows,
            _readable(geometry, way, geometry.squared_length(base, way).sqrt(), 0, np.mean).items(),
            strict=True,
        ):
            axes.plot(values, linewidth=0.9)
            axes.set_ylabel(label)
    rows[0].set_title("Error")
    rows[-1].set_xlabel("sample")
    if any(named):
        for text in (
            rows[0]
            .legend(rows[0].lines, list(named), loc="upper right", ncols=len(named))
            .get_texts()
        ):
            text.set_parse_math(False)
    return save(figure, path)


def save(figure: FigureBase, path: Destination) -> FigureBase:
    """Write the whole figure, if there is a path."""
    whole = figure.get_figure(root=True)
    if path is not None and whole is not None:
        with replacing(path) as scratch:
            whole.savefig(scratch, dpi=110, format=scratch.suffix[1:].replace("partial", "png"))
    return figure


def _parts(
    sequences: Sequence[Tensor], manifold: Manifold, time_axis: int | None, channel_axis: int | None
) -> tuple[list[list[Tensor]], int | None]:
    """For each part of a layout, that of every sequence with its channels last. And their time."""
    gate = Gate(whole := resolve_layout(manifold), time_axis, channel_axis)
    arranged = [gate.arranged(x) for x in sequences]
    time = gate.time_of(arranged[0])
    parts = [[*part] for part in zip(*map(whole.split_points, arranged), strict=True)]
    return parts, None if time_axis is None and not layout_terms(manifold) else time


def _panels(
    terms: list[Term], figure: FigureBase | None, height: float
) -> tuple[FigureBase, list[FigureBase]]:
    figure = figure or Figure((6 * len(terms), height), layout="constrained")
    panels = list(figure.subfigures(1, len(terms), squeeze=False)[0])
    for term, panel in zip(terms, panels, strict=True):
        panel.suptitle(f"{term.point_shape[0]} {term.name}")
    return figure, panels


def _readable(
    geometry: Geometry, packed: Tensor, norms: Tensor, time: int, summary: Callable[..., Any]
) -> dict[str, np.ndarray]:
    """Sizes as a person reads them: angles in degrees, and positions apart."""
    parts = {"size": norms}
    if geometry.has_angles:
        parts = {
            "angle (°)": (packed[3:] if geometry.has_position else packed).norm(dim=0).rad2deg()
        }
    if geometry.has_position:
        parts["distance"] = packed[:3].norm(dim=0)
    rows = {
        label: values.detach().cpu().double().movedim(time, 0) for label, values in parts.items()
    }
    return {label: summary(row.reshape(len(row), -1).numpy(), 1) for label, row in rows.items()}


def _envelope(places: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At most a few thousand bars, each the largest of those it stands for."""
    starts = np.arange(0, len(values), max(1, len(values) // 2000))
    return places[starts], np.maximum.reduceat(values, starts) if len(values) else values


def _time_first(x: Tensor, geometry: Geometry, time_axis: int | None) -> Tensor:
    """`(T, sequences, *point)`."""
    time = Gate(geometry, time_axis).time_of(x)
    if time_axis is None and x.dim() != geometry.point_rank + 1:
        raise ValueError(
            f"expected one sequence {geometry.layout} without batch axes, got {tuple(x.shape)}; "
            "for several, pass time_axis"
        )
    return x.movedim(time, 0).reshape(x.shape[time], -1, *x.shape[-geometry.point_rank :])
