"""A folder beside single commands, and log-Euclidean covariances beside two eigendecompositions."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import torch

from benchmarks.long_files import measure
from benchmarks.recordings import data_parser, print_table
from benchmarks.timing import median_times
from torch_pyramid import PseudoReversePyramid, use_kernels


def covariances(path: Path) -> None:
    with np.load(path) as arrays:
        x = torch.from_numpy(max(arrays.values(), key=np.size))
    layers = {name: PseudoReversePyramid(name) for name in ("spd_log", "spd")}
    works = {name: lambda own=own: own.synthesis(own(x)) for name, own in layers.items()}
    with use_kernels(True):
        times = median_times(
            works | {"two eigh": lambda: [torch.linalg.eigh(x) for _ in range(2)]}, 9
        )
    rows = [[name, ms, ms / times["two eigh"]] for name, ms in times.items()]
    print_table(f"A round trip of {tuple(x.shape)}", ["manifold", "ms", "÷ two eigh"], rows)


def folders(clips: list[Path]) -> None:
    rows = []
    for command in ("denoise", "resample --rate 60", "compress --max-angle 0.1"):
        with tempfile.TemporaryDirectory() as folder:
            for copies in (1, 5):
                Path(folder, str(copies)).mkdir()
                for k, clip in enumerate(clips * copies):
                    shutil.copy(clip, Path(folder, str(copies), f"{k}.bvh"))
            singles = sum(
                measure(f"{command} 1/{k}.bvh -o one.bvh", folder)[0] for k in range(len(clips))
            )
            (seconds, peak), (_, more) = (
                measure(f"{command} {n} -o out{n}", folder) for n in (1, 5)
            )
        rows.append([command.split()[0], seconds, seconds / singles, more / peak])
    header = ["command", "seconds", "÷ single commands", "memory for 5 times as many"]
    print_table(f"A folder of {len(clips)} clips", header, rows)


def main() -> None:
    data = data_parser(__doc__).parse_args().data
    covariances(data.parent / "learning" / "eeg_covariances.npz")
    folders(sorted((data / "cmu" / "train").iterdir())[::5][:6])


if __name__ == "__main__":
    main()
