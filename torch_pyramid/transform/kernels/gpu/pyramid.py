"""The kernels, written once for every `Space`.

Arrays are `(outer, T, inner)` of points or tangents. `lengths` is `(outer, inner)`, or empty if no
sequence is padded. The padding of a packed curve is neither written nor read.
"""

from typing import Any, NamedTuple

import warp as wp

from torch_pyramid.transform.kernels.gpu.averages import Window, tangent_mean
from torch_pyramid.transform.kernels.gpu.space import Space
from torch_pyramid.transform.spec import STRAYED, SUSPECT

Lengths: Any = wp.array2d[wp.int64]
Doubt: Any = wp.array[wp.int32]


class Kernels(NamedTuple):
    pack: Any
    unpack: Any
    find_flips: Any
    watch: Any
    decimate: Any
    subtract: Any
    add: Any


@wp.func
def _count(lengths: Lengths, o: int, i: int, whole: int, halvings: int) -> int:
    """A sequence's samples in an array that has room for `whole`."""
    if lengths.shape[0] == 0:
        return whole
    return ((int(lengths[o, i]) - 1) >> wp.min(halvings, 31)) + 1


def kernels_of(space: Space, is_group: bool, real: Any, module: str) -> Kernels:
    """They are compiled together, under the name of that module, at the first launch."""
    given, point, tangent = (wp.types.vector(size, real) for size in space[:3])
    Given: Any = wp.array3d[given]
    Curve: Any = wp.array3d[point]
    Details: Any = wp.array3d[tangent]
    Signs: Any = wp.array3d[real]
    Weights: Any = wp.array2d[real]
    mean = tangent_mean(space, is_group, tangent)
    packed, unpacked, is_doubtful, is_far = (
        space.pack,
        space.unpack,
        space.is_doubtful,
        space.is_far,
    )
    difference, displace = space.difference or space.log, space.displace or space.exp
    # 1 for the numbers of a packed point that change with its sign, and 0 for a position.
    signed = point(*[float(k >= space.point_size - 4) for k in range(space.point_size)])

    @wp.kernel(module=module)
    def pack(x: Given, lengths: Lengths, halvings: int, out: Curve, report: Doubt) -> None:
        o, t, i = wp.tid()
        if t < _count(lengths, o, i, x.shape[1], halvings):
            out[o, t, i] = packed(x[o, t, i])
            if is_doubtful(x[o, t, i]) or not wp.isfinite(x[o, t, i]):
                wp.atomic_or(report, 0, SUSPECT)

    @wp.kernel(module=module)
    def unpack(curve: Curve, signs: Signs, lengths: Lengths, halvings: int, out: Given) -> None:
        o, t, i = wp.tid()
        source = wp.min(t, _count(lengths, o, i, curve.shape[1], halvings) - 1)
        p = curve[o, source, i]
        if signs.shape[0] == 0:
            out[o, t, i] = unpacked(p)
        else:
            out[o, t, i] = unpacked(p + wp.cw_mul(signed, p) * (signs[o, source, i] - real(1.0)))

    @wp.kernel(module=module, enable_backward=False)
    def find_flips(curve: Curve, lengths: Lengths, out: Signs) -> None:
        """-1 where a quaternion's sign is not the nearer one to that before it, and else 1."""
        o, t, i = wp.tid()
        out[o, t, i] = real(1.0)
        if t > 0 and t < _count(lengths, o, i, curve.shape[1], 0):
            if wp.dot(wp.cw_mul(signed, curve[o, t - 1, i]), curve[o, t, i]) < real(0.0):
                out[o, t, i] = real(-1.0)

    @wp.kernel(module=module, enable_backward=False)
    def watch(finest: Curve, coarse: Curve, lengths: Lengths, halvings: int, report: Doubt) -> None:
        o, j, i = wp.tid()
        if j < _count(lengths, o, i, coarse.shape[1], halvings):
            if is_far(finest[o, j << wp.min(halvings, 30), i], coarse[o, j, i]):
                wp.atomic_or(report, 0, STRAYED)

    @wp.kernel(module=module)
    def decimate(
        finer: Curve, gamma: Weights, row: int, lengths: Lengths, window: Window, out: Curve
    ) -> None:
        o, j, i = wp.tid()
        count = _count(lengths, o, i, finer.shape[1], window.halvings)
        if j * window.step * window.spacing < count:
            out[o, j, i] = mean(finer[o, :, i], count, j, gamma[row], window)

    @wp.func
    def predict(curve: Any, alpha: Weights, lengths: Lengths, window: Window, at: wp.vec3i) -> Any:
        """A stationary pyramid has no α, and predicts each point by the smoother one."""
        o, t, i = at[0], at[1], at[2]
        if alpha.shape[0] == 0:
            return curve[o, t, i]
        count = _count(lengths, o, i, curve.shape[1], window.halvings)
        return mean(curve[o, :, i], count, t // 2, alpha[t % 2], window)

    @wp.kernel(module=module)
    def subtract(
        coarse: Curve,
        finer: Curve,
        alpha: Weights,
        lengths: Lengths,
        up: Window,
        out: Details,
        report: Doubt,
    ) -> None:
        o, t, i = wp.tid()
        if t < _count(lengths, o, i, finer.shape[1], wp.max(up.halvings - 1, 0)):
            detail = difference(
                predict(coarse, alpha, lengths, up, wp.vec3i(o, t, i)), finer[o, t, i]
            )
            out[o, t, i] = detail
            if not wp.isfinite(detail):
                wp.atomic_or(report, 0, SUSPECT)
        else:
            out[o, t, i] = tangent()

    @wp.kernel(module=module)
    def add(
        coarse: Curve,
        details: Details,
        alpha: Weights,
        lengths: Lengths,
        up: Window,
        out: Curve,
        report: Doubt,
    ) -> None:
        o, t, i = wp.tid()
        if t < _count(lengths, o, i, details.shape[1], wp.max(up.halvings - 1, 0)):
            p = displace(predict(coarse, alpha, lengths, up, wp.vec3i(o, t, i)), details[o, t, i])
            out[o, t, i] = p
            if not wp.isfinite(p):
                wp.atomic_or(report, 0, SUSPECT)

    return Kernels(pack, unpack, find_flips, watch, decimate, subtract, add)
