"""Analysis plus synthesis in float32, 4 levels, xi=1.4, taps=17, against peers in one run."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

import ptwt
import pywt
import torch
from torch import Tensor

from benchmarks.recordings import print_table
from benchmarks.textbook import TextbookPyramid
from benchmarks.timing import Work, median_times, peak_megabytes
from torch_pyramid import InversePyramid, PseudoReversePyramid
from torch_pyramid.manifolds import turns
from torch_pyramid.training import generate_motion

Transform = Callable[[Tensor], Tensor]
TEXTBOOK = TextbookPyramid(4, 1.4, 17).round_trip


def ours(manifold: str) -> Transform:
    layer = PseudoReversePyramid(manifold, xi=1.4, taps=17)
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


def against_peers(batch: int, length: int, rounds: int) -> dict[str, float]:
    q, v = motion("quaternion", batch, length), motion("euclidean", batch, length)
    channels, planes = v.mT.contiguous(), q.movedim(-1, 0).contiguous()
    eager, compiled = (
        ours("quaternion"),
        torch.compile(ours("quaternion"), fullgraph=True, dynamic=False),
    )
    t = median_times(
        {
            "eager": forward(eager, q),
            "compiled": forward(compiled, q),
            "textbook": forward(TEXTBOOK, q),
            "euclidean": forward(ours("euclidean"), v),
            "ptwt": forward(flat_wavelet, channels),
            "pywt": lambda: pywt.waverec(pywt.wavedec(channels.numpy(), "db4", level=4), "db4"),
            "floor": lambda: turns.advance(planes, turns.between(planes, planes)),
        },
        rounds,
    )
    b = median_times(
        {
            "eager": with_backward(eager, q),
            "compiled": with_backward(compiled, q),
            "textbook": with_backward(TEXTBOOK, q),
        },
        max(2, rounds // 2),
    )
    return {
        "eager: times faster than the textbook (≥ 10)": t["textbook"] / t["eager"],
        "eager, with backward: times faster (≥ 8)": b["textbook"] / b["eager"],
        "compiled: times faster than the textbook (≥ 30)": t["textbook"] / t["compiled"],
        "compiled, with backward: times faster (≥ 20)": b["textbook"] / b["compiled"],
        "compiled: time ÷ ptwt (≤ 1)": t["compiled"] / t["ptwt"],
        "euclidean, eager: time ÷ ptwt (≤ 1)": t["euclidean"] / t["ptwt"],
        "eager, with backward: peak memory ÷ textbook (≤ 0.25)": peak_megabytes(
            with_backward(eager, q)
        )
        / peak_megabytes(with_backward(TEXTBOOK, q)),
        "compiled: time ÷ PyWavelets": t["compiled"] / t["pywt"],
        "euclidean, eager: time ÷ PyWavelets": t["euclidean"] / t["pywt"],
        "eager: time ÷ one eager log and exp for each sample": t["eager"] / t["floor"],
        "ptwt, in ms": t["ptwt"],
    }


def other_manifolds(batch: int, length: int, rounds: int) -> dict[str, float]:
    names = ("quaternion", "so3", "pose", "se3", "sphere", "spd")
    rivals = {name: forward(ours(name), motion(name, batch, length)) for name in names}
    rivals["textbook on RoMa"] = forward(TEXTBOOK, motion("quaternion", batch, length))
    rivals["ptwt"] = forward(flat_wavelet, motion("euclidean", batch, length).mT.contiguous())
    times = median_times(rivals, rounds)
    return {name: value / times["ptwt"] for name, value in times.items() if name != "ptwt"}


def tenfold_length() -> list[object]:
    short, long = (
        forward(ours("quaternion"), motion("quaternion", 16, length)) for length in (4096, 40960)
    )
    times = median_times({"short": short, "long": long}, 9)
    return [times["long"] / times["short"], peak_megabytes(long) / peak_megabytes(short)]


def first_call() -> float:
    x, compiled = motion("quaternion", 64, 1024), torch.compile(ours("quaternion"), fullgraph=True)
    start = time.perf_counter()
    compiled(x)
    return time.perf_counter() - start


def compile_seconds() -> list[object]:
    """In new processes: with nothing cached, after torch's own set-up, and with all cached."""

    def run(cache: str, *arguments: str) -> float:
        # Precompiled headers go to the temporary folder, wherever the cache is.
        environment = {**os.environ, "TORCHINDUCTOR_CACHE_DIR": cache, "TMPDIR": cache}
        command = [sys.executable, "-W", "ignore", *arguments]
        return float(subprocess.check_output(command, env=environment))

    timed = ("-m", "benchmarks.speed", "--first-call")
    with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryDirectory() as used:
        run(used, "-c", "import torch; print(torch.compile(torch.sin)(torch.ones(99))[0].item())")
        return [run(empty, *timed), run(used, *timed), run(used, *timed)]


def columns(title: str, header: list[str], results: list[dict[str, float]]) -> None:
    print_table(
        title, header, [[name, *(result[name] for result in results)] for name in results[0]]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-call", action="store_true", help=argparse.SUPPRESS)
    if parser.parse_args().first_call:
        print(first_call())
        return
    print(f"torch {torch.__version__}, {torch.get_num_threads()} threads")
    print_table(
        "First compiled call, in seconds (< 30)",
        ["torch never compiled here", "torch has compiled something else", "second run"],
        [compile_seconds()],
    )
    columns(
        "Quaternions against peers",
        ["measure (target)", "64 × 1024", "256 × 4096"],
        [against_peers(64, 1024, 21), against_peers(256, 4096, 3)],
    )
    columns(
        "Eager time ÷ ptwt",
        ["manifold", "64 × 1024", "one sequence of 641"],
        [other_manifolds(64, 1024, 3), other_manifolds(1, 641, 15)],
    )
    print_table("Ten times the length (≤ 12)", ["time", "peak memory"], [tenfold_length()])


if __name__ == "__main__":
    main()
