"""Size of compressed rotations, against SZ3, quantised differences with LZMA, and keyframes.

Every peer works on sign-continuous quaternions and is tuned, for each file, to the smallest size
whose worst angle stays within the bound.
"""

import lzma
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure
from pysz import sz, szConfig, szErrorBoundMode
from torch import Tensor

from benchmarks.recordings import data_parser, degrees_between, print_table, sign_continuous
from torch_pyramid import codec, io

# From quaternions (joints, 4, T) and a tolerance on components, to a size and the decoded values.
Peer = Callable[[np.ndarray, float], tuple[int, np.ndarray]]


def _lzma_size(integers: np.ndarray) -> int:
    """In the narrowest type that fits, with or without the bytes of each number kept apart."""
    folded = np.where(integers < 0, -2 * integers - 1, 2 * integers)
    packed = np.ascontiguousarray(folded.astype(np.min_scalar_type(int(folded.max()))))
    layouts = (packed.tobytes(), packed.view(np.uint8).reshape(-1, packed.itemsize).T.tobytes())
    filters = [{"id": lzma.FILTER_LZMA2, "preset": 9, "dict_size": 1 << 20}]
    return min(len(lzma.compress(layout, lzma.FORMAT_RAW, filters=filters)) for layout in layouts)


def differences(q: np.ndarray, tolerance: float) -> tuple[int, np.ndarray]:
    integers = np.round(q / (2 * tolerance)).astype(np.int64)
    return _lzma_size(np.diff(integers, prepend=0)), integers * 2 * tolerance


def sz3(shape: Callable[[np.ndarray], np.ndarray]) -> Peer:
    def peer(q: np.ndarray, tolerance: float) -> tuple[int, np.ndarray]:
        config, values = szConfig(), np.ascontiguousarray(shape(q), np.float32)
        config.errorBoundMode, config.absErrorBound = szErrorBoundMode.ABS, tolerance
        data = sz.compress(values, config)[0]
        return len(data), sz.decompress(data, np.float32, values.shape)[0].reshape(q.shape)

    return peer


def tuned_size(peer: Peer, q: Tensor, degrees: float) -> int:
    planes = sign_continuous(q).mT.contiguous().numpy()
    safe, sizes = math.radians(degrees) / 4, []
    for tolerance in safe * np.geomspace(0.98, 2, 24):
        size, decoded = peer(planes, tolerance)
        if degrees_between(torch.from_numpy(decoded).mT, q).max() <= degrees:
            sizes.append(size)
    return min(sizes)


def keyframes_size(q: Tensor, degrees: float) -> int:
    """Split at the worst sample until slerp fits; a fifth of the bound goes to rounding keys."""
    step, table = math.radians(degrees) / 10, []
    for track in sign_continuous(q).numpy():
        rounded = np.round(track / step)
        keys = rounded / np.linalg.norm(rounded, axis=-1, keepdims=True)
        kept, open_spans = {0, len(track) - 1}, [(0, len(track) - 1)]
        while open_spans:
            a, b = open_spans.pop()
            angle = max(np.arccos(np.clip(keys[a] @ keys[b], -1, 1)), 1e-9)
            t = np.linspace(0, 1, b - a + 1)[:, None]
            path = (np.sin((1 - t) * angle) * keys[a] + np.sin(t * angle) * keys[b]) / np.sin(angle)
            agreement = np.abs((path * track[a : b + 1]).sum(-1))[1:-1]
            if b - a > 1 and agreement.min() < math.cos(math.radians(degrees) / 2):
                worst = a + 1 + int(agreement.argmin())
                kept.add(worst)
                open_spans += [(a, worst), (worst, b)]
        index = np.array(sorted(kept))
        table.append(np.diff(np.column_stack([index, rounded[index]]), axis=0, prepend=0))
    return _lzma_size(np.concatenate(table).T.astype(np.int64))


def our_size(q: Tensor, degrees: float) -> int:
    data = codec.encode(q, "quaternion", max_angle=math.radians(degrees))
    if degrees_between(codec.decode(data), q).max() > degrees:
        raise RuntimeError("the bound does not hold")
    return len(data)


def sizes(q: Tensor, degrees: float) -> dict[str, int]:
    layouts = (np.ravel, lambda planes: planes.reshape(-1, planes.shape[-1]))
    result = {
        "ours": our_size(q, degrees),
        "SZ3": min(tuned_size(sz3(layout), q, degrees) for layout in layouts),
        "differences + LZMA": tuned_size(differences, q, degrees),
        "slerp keyframes": keyframes_size(q, degrees),
    }
    return result | {"smaller peer": min(result["SZ3"], result["differences + LZMA"])}


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--plot", type=Path, default=Path("docs/images/compression.png"))
    arguments = parser.parse_args()
    figure, bounds = Figure((10, 4), layout="constrained"), (0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
    rows: list[list[object]] = []
    for axes, name in zip(figure.subplots(1, 2), ("tum/val", "cmu/val"), strict=True):
        recordings = [io.read(path).rotations for path in sorted((arguments.data / name).iterdir())]
        clips = [q[None] if q.dim() == 2 else q[:, 1:] for q in recordings]
        each = [[sizes(q, bound) for q in clips] for bound in bounds]
        totals = {
            method: [sum(file[method] for file in files) for files in each] for method in each[0][0]
        }
        for place in (bounds.index(0.1), bounds.index(0.5)):
            ratio = totals["ours"][place] / totals["smaller peer"][place]
            rows.append(
                [name, f"{bounds[place]}°", *(total[place] for total in totals.values()), ratio]
            )
        for method in list(totals)[:-1]:
            axes.loglog(bounds, totals[method], "o-", label=method)
        axes.set(title=name, xlabel="worst error (°)", ylabel="bytes")
        axes.set_xticks(bounds, [f"{bound:g}" for bound in bounds])
        axes.legend()
    print_table("Bytes of rotations", ["data", "bound", *totals, "ratio"], rows)
    figure.savefig(arguments.plot, dpi=100)


if __name__ == "__main__":
    main()
