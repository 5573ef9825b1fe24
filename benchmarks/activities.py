"""`configs/activities.yaml` on other inputs, over three seeds."""

import csv
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.recordings import data_parser, print_table

INPUTS = ("pyramid", "pyramid,gravity", "velocity", "velocity,gravity")


def accuracy(data: Path, inputs: str, seed: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        options = {
            "data.path": data,
            "model.inputs": f"[{inputs}]",
            "seed_everything": seed,
            "trainer.default_root_dir": folder,
        }
        command = [sys.executable, "-m", "torch_pyramid", "fit", "--config=configs/activities.yaml"]
        subprocess.run(
            command + [f"--{k}={v}" for k, v in options.items()], check=True, capture_output=True
        )
        with next(Path(folder).rglob("metrics.csv")).open() as file:
            return 100 * float([row["accuracy"] for row in csv.DictReader(file)][-1])


def main() -> None:
    data = data_parser(__doc__).parse_args().data.parent / "learning" / "motionsense"
    scores = {inputs: [accuracy(data, inputs, seed) for seed in range(3)] for inputs in INPUTS}
    rows = [[inputs, float(np.mean(own)), min(own), max(own)] for inputs, own in scores.items()]
    print_table("Accuracy on new people, in per cent", ["inputs", "mean", "least", "most"], rows)


if __name__ == "__main__":
    main()
