"""Time and peak memory of the commands on a million poses, against a hundred thousand."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch

from benchmarks.recordings import Noise, corrupt, print_table
from benchmarks.timing import median_times
from torch_pyramid import denoise, io
from torch_pyramid.training import generate_motion

COMMANDS = {
    "denoise": "denoise in.txt -o out.txt",
    "compress": "compress in.txt -o out.pyr --max-angle 0.1",
    "decompress": "decompress out.pyr -o out.txt",
}
# A child's peak counts that of the process that started it, so a small one starts it.
_LAUNCHER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, "
    "capture_output=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def measure(command: str, folder: str) -> tuple[float, float]:
    """Seconds and gigabytes."""
    start = time.perf_counter()
    arguments = [
        sys.executable,
        "-c",
        _LAUNCHER,
        sys.executable,
        "-m",
        "torch_pyramid",
        *command.split(),
        "--force",
    ]
    peak = int(subprocess.check_output(arguments, cwd=folder))
    return time.perf_counter() - start, peak / (1e9 if os.uname().sysname == "Darwin" else 1e6)


def in_process(path: Path, poses: torch.Tensor) -> None:
    reading = median_times({"ours": lambda: io.read(path), "numpy": lambda: np.loadtxt(path)}, 9)
    seconds = median_times({"ours": lambda: denoise(poses, "pose")}, 1)["ours"] / 1e3
    header = ["io.read ÷ numpy.loadtxt", "denoise, in seconds"]
    print_table("100,000 poses", header, [[reading["ours"] / reading["numpy"], seconds]])


def main() -> None:
    results = []
    for count in (100_000, 1_000_000):
        (poses,) = corrupt([generate_motion("pose", 1, count)[0]], Noise(1))
        with tempfile.TemporaryDirectory() as folder:
            np.savetxt(
                Path(folder) / "in.txt",
                np.column_stack([1.7e9 + np.arange(count) / 100, poses]),
                "%.6f",
            )
            if not results:
                in_process(Path(folder) / "in.txt", poses)
            results.append([measure(command, folder) for command in COMMANDS.values()])
    rows: list[list[object]] = [
        [name, long[0], long[0] / short[0], long[1]]
        for name, short, long in zip(COMMANDS, *results, strict=True)
    ]
    print_table(
        "One million poses",
        ["command", "seconds", "÷ time of 100,000", "peak GB"],
        rows,
    )


if __name__ == "__main__":
    main()
