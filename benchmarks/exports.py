"""Seconds to export the shipped weights with the command, in a new process."""

import subprocess
import sys
import tempfile
import time

from benchmarks.recordings import print_table
from torch_pyramid.storage.weights import DENOISER

SUFFIXES = ("pt", "pt2", "onnx")


def seconds(name: str, suffix: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "torch_pyramid", "export", name, "-o", f"model.{suffix}"]
        start = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - start


def main() -> None:
    rows: list[list[object]] = [
        [name, *(seconds(name, s) for s in SUFFIXES)] for name in DENOISER.shipped
    ]
    print_table("Export, in seconds", ["weights", *SUFFIXES], rows)


if __name__ == "__main__":
    main()
