"""Encode and decode tensors."""

import math
import struct
from collections.abc import Callable

import torch
from torch import Tensor

from torch_pyramid._options import is_positive_number, require_choice
from torch_pyramid._runtime import eager_only
from torch_pyramid.codec import charts, container
from torch_pyramid.codec.channel import Decoder, Writer
from torch_pyramid.codec.closed_loop import NearHalfTurnError, code_stream
from torch_pyramid.codec.container import CodecError
from torch_pyramid.codec.entropy import MOST_VALUES_PER_BYTE
from torch_pyramid.manifolds.registry import MANIFOLDS, resolve_geometry
from torch_pyramid.transform.gate.gate import Gate

MAX_VALUES = 1 << 27
_LARGEST_POINT = 4096
_DTYPES = (torch.float64, torch.float32)
# Room for a decoder whose floating point rounds differently, as a share of the data's size.
_ROUNDING = {"quaternion": 1e-9, "euclidean": 1e-13}

Progress = Callable[[float], object]


@eager_only("compress the results outside the exported module")
def encode(
    x: Tensor,
    manifold: str,
    *,
    max_angle: float | None = None,
    max_distance: float | None = None,
    time_axis: int | None = None,
) -> bytes:
    """Compress `(..., T, *point)` so that no decoded sample is further off than the bounds.

    Args:
        x: The points, at most 2^27 numbers in all.
        manifold: The name of any manifold that `PseudoReversePyramid` knows.
        max_angle: In radians; for rotations, poses and the sphere.
        max_distance: In the input's unit; for poses and `"euclidean"`. For covariances, the
            distance in the manifold's metric.
        time_axis: The axis that is time; by default, the one just before the point.

    Returns:
        The bytes of a `.pyr` file.

    Raises:
        ValueError: If `x` holds no points, or a bound is missing or too small for its dtype.

    Example:
        >>> x = torch.linspace(0, 9, 1000, dtype=torch.float64).sin()[:, None]
        >>> data = codec.encode(x, "euclidean", max_distance=1e-3)
        >>> len(data) < 100, bool((codec.decode(data) - x).abs().max() <= 1e-3)
        (True, True)
    """
    motion = encode_motion(x, manifold, max_angle, max_distance, lambda _: None, time_axis)[0]
    return container.seal([motion])


@eager_only("decode before you call the exported module")
def decode(data: bytes) -> Tensor:
    """Decompress what `encode` gave.

    Args:
        data: The bytes.

    Returns:
        The points, on the CPU, in their original shape. They are float64 if the input was, and
        otherwise float32. Quaternions may have changed sign.

    Raises:
        CodecError: For data that is cut, altered, newer or over the size limit.

    Example:
        >>> codec.decode(codec.encode(torch.zeros(9, 3), "rotvec", max_angle=0.01)).shape
        torch.Size([9, 3])
    """
    sections = container.unseal(data)
    return decode_motion(sections[0] if sections else b"", lambda _: None)[1]


@torch.no_grad()
def encode_motion(
    x: Tensor,
    manifold: str,
    max_angle: float | None,
    max_distance: float | None,
    progress: Progress,
    time_axis: int | None = None,
) -> tuple[bytes, Tensor]:
    """The container's first section, and the sequences that it decodes to."""
    require_choice("manifold", manifold, charts.STREAMS)
    geometry = resolve_geometry(manifold)
    gate = Gate(geometry, time_axis)
    time, size = gate.time_of(x := gate.arranged(x)), x.shape[-1]
    later_axes = x.dim() - geometry.point_rank - 1 - time
    sizes = charts.stream_sizes(geometry, size)
    if not 0 < x.numel() <= MAX_VALUES or max(sizes) > _LARGEST_POINT:
        raise ValueError(
            f"expected 1 to {MAX_VALUES} numbers, and at most {_LARGEST_POINT} in a point; got "
            f"{tuple(x.shape)}"
        )
    dtype = torch.float64 if x.dtype == torch.float64 else torch.float32
    x = gate(x.cpu().double()).points
    x = x.movedim(time, time + later_axes)
    points = geometry.pack(x.reshape(-1, *x.shape[-1 - geometry.point_rank :]))
    sources = geometry.to_chart(points).split(sizes)
    kinds = [kind for kind, _ in charts.STREAMS[manifold]]
    bounds = _bounds(manifold, {"max_angle": max_angle, "max_distance": max_distance}, sources)
    radii = [bound * (1 - 1e-6) for bound in bounds]

    # Rotations and vectors meet their bounds at once. The loop is for what comes after the
    # quantiser: rounding to float32, and the maps back from a flat chart.
    for _ in range(40):
        writers = [Writer() for _ in sources]
        try:
            decoded = [
                code_stream(
                    writer,
                    kind,
                    (len(source), source.shape[1], source.shape[2]),
                    radius,
                    source,
                    lambda share: progress(share / len(kinds)),
                )
                for writer, kind, radius, source in zip(writers, kinds, radii, sources, strict=True)
            ]
        except NearHalfTurnError:
            radii[-1] *= 0.9937
            continue
        result = geometry.unpack(geometry.from_chart(torch.cat(decoded), size)).to(dtype)
        errors = charts.worst_errors(geometry, points, geometry.pack(result.double()))
        if all(error <= bound for error, bound in zip(errors, bounds, strict=True)):
            header = container.varints(
                [
                    list(charts.STREAMS).index(manifold),
                    _DTYPES.index(dtype) + 2 * later_axes,
                    x.dim(),
                    *x.shape,
                ]
            )
            streams = container.join(
                struct.pack("<d", r) + w.finish() for r, w in zip(radii, writers, strict=True)
            )
            return header + streams, result
        radii = [
            r if e <= b else r * max(0.5, 0.99 * b / e)
            for r, e, b in zip(radii, errors, bounds, strict=True)
        ]
        if any(radius < 1e-4 * bound for radius, bound in zip(radii, bounds, strict=True)):
            break
    raise ValueError(
        f"these bounds are finer than {dtype} can hold for this data; loosen them, or pass float64"
    )


def _bounds(
    manifold: str, given: dict[str, float | None], sources: tuple[Tensor, ...]
) -> list[float]:
    """Each stream's bound, less the room for rounding."""
    needed = [name for _, name in charts.STREAMS[manifold]]
    for name in given.keys() - needed:
        if given[name] is not None:
            raise ValueError(
                f"{name} does not apply to {manifold!r}, which takes {' and '.join(needed)}"
            )
    bounds: list[float] = []
    for (kind, name), source in zip(charts.STREAMS[manifold], sources, strict=True):
        bound = given[name]
        if bound is None or not is_positive_number(bound):
            raise ValueError(
                f"{manifold!r} needs {name} as a positive, finite number, got {bound!r}"
            )
        largest = float(source.abs().max())
        rounding = _ROUNDING[kind] * max(
            largest, 1.0 if MANIFOLDS[manifold].is_covariance else 1e-100
        )
        if bound < 2 * rounding or largest > 1e100:
            raise ValueError(
                f"{name}={bound:g} is finer than floating point can keep for this data; use at "
                f"least {2 * rounding:.1e}"
            )
        bounds.append(min(float(bound) - rounding, 0.8 if name == "max_angle" else 1e100))
    return bounds


@torch.no_grad()
def decode_motion(section: bytes, progress: Progress) -> tuple[str, Tensor, int]:
    """The inverse of `encode_motion`: the manifold's name, the points and their time axis."""
    reader = container.Reader(section)
    number, (later_axes, dtype), rank = reader.varint(), divmod(reader.varint(), 2), reader.varint()
    if number >= len(charts.STREAMS) or rank > 64:
        raise CodecError("the data is damaged: its header names an unknown manifold, dtype or rank")
    geometry = resolve_geometry(list(charts.STREAMS)[number])
    shape = [reader.varint() for _ in range(rank)]
    if (values := math.prod(shape)) > MAX_VALUES:
        raise CodecError(
            f"the header claims the shape {shape}, which is over the limit of {MAX_VALUES} numbers"
        )
    streams, kinds = reader.sections(), charts.STREAMS[geometry.name]
    if (
        not values
        or rank <= geometry.point_rank + later_axes
        or not geometry.fits_point(shape)
        or len(streams) != len(kinds)
    ):
        raise CodecError(
            f"the data is damaged: {len(streams)} streams of the shape {shape} are no "
            f"{geometry.name!r}"
        )
    *batch, count = shape[: -geometry.point_rank]
    sizes = charts.stream_sizes(geometry, shape[-1])
    decoded = []
    for stream, (kind, _), components in zip(streams, kinds, sizes, strict=True):
        reader = container.Reader(stream)
        (radius,) = struct.unpack("<d", reader.take(8))
        too_many = math.prod(batch) * count * max(components - 1, 1) > MOST_VALUES_PER_BYTE * len(
            stream
        )
        if not 0 < radius <= 1e100 or components > _LARGEST_POINT or too_many:
            raise CodecError(
                f"the data is damaged: {len(stream)} bytes with the bound {radius:g} cannot hold "
                f"the shape {shape}"
            )
        layout = (components, math.prod(batch), count)
        decoded.append(
            code_stream(
                Decoder(stream[8:]),
                kind,
                layout,
                radius,
                None,
                lambda share: progress(share / len(kinds)),
            )
        )
    result = geometry.unpack(geometry.from_chart(torch.cat(decoded), shape[-1])).to(_DTYPES[dtype])
    if not result.isfinite().all():
        raise CodecError("the data is damaged: it decodes to values that are not finite")
    time = rank - geometry.point_rank - 1
    return (
        geometry.name,
        result.reshape(shape).movedim(time, time - later_axes).contiguous(),
        time - later_axes,
    )
