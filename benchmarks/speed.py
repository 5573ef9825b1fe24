"""Analysis plus synthesis in float32 with 4 levels, as a plain call, against peers in one run."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from typing import Any

import ptwt
import pywt
import torch
from torch import Tensor

from benchmarks.recordings import print_table
from benchmarks.textbook import TextbookPyramid
from benchmarks.timing import Work, median_times, peak_megabytes
from torch_pyramid import InversePyramid, PseudoReversePyramid
from torch_pyramid.training import generate_motion

Transform = Callable[[Tensor], Tensor]
SHORT_FILTER: dict[str, Any] = {"xi": 1.4, "taps": 17}
_FIRST_CALLS = """
import sys, time, torch
from torch_pyramid import PseudoReversePyramid
from torch_pyramid.training import generate_motion
layer, x = PseudoReversePyramid(sys.argv[1]), generate_motion(sys.argv[1], 8, 256).float()
steps = [lambda: layer(x), lambda: layer.synthesis(layer(x))]
for step in steps + [lambda: torch.compile(layer, fullgraph=True)(x)] * (len(sys.argv) > 2):
    start = time.perf_counter()
    step()
    print(time.perf_counter() - start)
"""


def ours(manifold: str, **options: Any) -> Transform:
    layer = PseudoReversePyramid(manifold, **options)
    return torch.nn.Sequential(layer, InversePyramid(layer))


def flat_wavelet(channels: Tensor) -> Tensor:
    return ptwt.waverec(ptwt.wavedec(channels, "db4", level=4), "db4")


def motion(manifold: str, batch: int, length: int) -> Tensor:
    return generate_motion(manifold, batch, length).float()


def forward(transform: Transform, x: Tensor) -> Work:
    return lambda: transform(x)


def with_backward(transform: Transform, x: Tensor) -> Work:
    leaf = x.clone().requires_grad_()
    return lambda: torch.autograd.grad(transform(leaf), leaf, x)


def channels_of(batch: int, length: int) -> Tensor:
    return motion("euclidean", batch, length).mT.contiguous()


def short_filter(batch: int, length: int, rounds: int) -> list[object]:
    q, channels = motion("quaternion", batch, length), channels_of(batch, length)
    layer, array = ours("quaternion", **SHORT_FILTER), channels.numpy()
    rivals = {
        "ours": forward(layer, q),
        "pywt": lambda: pywt.waverec(pywt.wavedec(array, "db4", level=4), "db4"),
        "ptwt": forward(flat_wavelet, channels),
    }
    t = median_times(rivals, rounds)
    b = median_times(
        {"ours": with_backward(layer, q), "ptwt": with_backward(flat_wavelet, channels)}, rounds
    )
    textbook = with_backward(TextbookPyramid(4, **SHORT_FILTER).round_trip, q)
    memory = peak_megabytes(with_backward(layer, q)) / peak_megabytes(textbook)
    return [
        f"{batch} × {length}",
        t["ours"],
        t["ours"] / t["ptwt"],
        t["ours"] / t["pywt"],
        b["ours"] / b["ptwt"],
        memory,
    ]


def default_options(manifold: str, batch: int, length: int) -> list[object]:
    rivals = {
        "ours": forward(ours(manifold), motion(manifold, batch, length)),
        "ptwt": forward(flat_wavelet, channels_of(batch, length)),
    }
    t = median_times(rivals, 201 if batch == 1 else 31)
    return [manifold, f"{batch} × {length}", t["ours"], t["ours"] / t["ptwt"]]


def representations() -> list[list[object]]:
    rivals = {"plain": forward(ours("quaternion"), motion("quaternion", 704, 196))}
    for name in ("quaternion", "quaternion_wxyz", "rotvec", "rot6d"):
        x = motion(name, 704, 196).unflatten(0, (32, 22)).transpose(1, 2).contiguous()
        rivals[name] = forward(ours(name, time_axis=1), x)
    t = median_times(rivals, 21)
    return [[name, t[name] / t["plain"]] for name in rivals if name != "plain"]


def first_calls(manifold: str) -> list[object]:
    """In new processes: with nothing cached, and then with the kernels on disk."""
    with tempfile.TemporaryDirectory() as cache:
        folders = dict.fromkeys(("NUMBA_CACHE_DIR", "TORCHINDUCTOR_CACHE_DIR", "TMPDIR"), cache)
        command = [sys.executable, "-W", "ignore", "-c", _FIRST_CALLS, manifold]
        cold, warm = (
            [
                *map(
                    float,
                    subprocess.check_output(command + extra, env=os.environ | folders).split(),
                )
            ]
            for extra in ([], ["compile"])
        )
    return [manifold, *cold, warm[0] + warm[1], warm[2]]


def main() -> None:
    print(f"torch {torch.__version__}, {torch.get_num_threads()} threads")
    print_table(
        "Quaternions with xi=1.4, taps=17",
        [
            "batch × length",
            "ms",
            "÷ ptwt",
            "÷ PyWavelets",
            "with backward ÷ ptwt",
            "peak memory with backward ÷ textbook",
        ],
        [short_filter(64, 1024, 101), short_filter(256, 4096, 9)],
    )
    sizes = [
        ("quaternion", 704, 196),
        ("quaternion", 1, 641),
        ("se3", 64, 1024),
        ("sphere", 64, 1024),
        ("spd", 8, 1024),
    ]
    print_table(
        "Default options",
        ["manifold", "batch × length", "ms", "÷ ptwt"],
        [default_options(*size) for size in sizes],
    )
    print_table(
        "32 × 196 × 22 with time_axis=1", ["manifold", "÷ plain quaternions"], representations()
    )
    print_table(
        "First calls, in seconds",
        [
            "manifold",
            "analysis on a new machine",
            "then synthesis",
            "both in a later process",
            "torch.compile adds",
        ],
        [first_calls(name) for name in ("quaternion", "se3", "sphere", "spd")],
    )


if __name__ == "__main__":
    main()
