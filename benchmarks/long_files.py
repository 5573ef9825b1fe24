"""Time and peak memory of the commands on a million poses, against a hundred thousand."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from rosbags import rosbag2
from rosbags.typesys import Stores, get_typestore

from benchmarks.recordings import Noise, corrupt, print_table
from benchmarks.timing import median_times
from torch_pyramid import denoise, io
from torch_pyramid.io.checked import write_checked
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


def check_share(folder: Path, seconds: float) -> float:
    """What reading the output back adds to a `denoise` that took this long with it."""
    recording = io.read(folder / "out.txt")
    start = time.perf_counter()
    io.write(folder / "again.txt", recording)
    middle = time.perf_counter()
    write_checked(folder / "again.txt", recording)
    extra = time.perf_counter() - 2 * middle + start
    return extra / (seconds - extra)


def bag_with_images(path: Path, images: int) -> None:
    """Ten poses for each image of 1 MB."""
    store, poses = get_typestore(Stores.ROS2_HUMBLE), generate_motion("pose", 1, 10 * images)[0]
    point, turn, pose = (
        store.types[f"geometry_msgs/msg/{n}"] for n in ("Point", "Quaternion", "Pose")
    )
    storage = rosbag2.StoragePlugin.MCAP if "mcap" in path.name else rosbag2.StoragePlugin.SQLITE3
    with rosbag2.Writer(path, version=9, storage_plugin=storage) as writer:
        moving = writer.add_connection("/pose", "geometry_msgs/msg/Pose", typestore=store)
        seeing = writer.add_connection("/image", "sensor_msgs/msg/Image", typestore=store)
        for index, row in enumerate(corrupt([poses], Noise(1))[0].tolist()):
            message = pose(point(*row[:3]), turn(*row[3:]))
            writer.write(moving, index * 10**7, store.serialize_cdr(message, moving.msgtype))
            if index % 10 == 0:
                writer.write(seeing, index * 10**7, bytes(10**6))


def bags() -> None:
    rows: list[list[object]] = []
    for storage, images in itertools.product(("mcap", "db3"), (200, 2000)):
        with tempfile.TemporaryDirectory() as folder:
            bag_with_images(Path(folder) / storage, images)
            rows.append([storage, images / 1e3, *measure(f"denoise {storage} -o out", folder)])
    print_table("denoise on a bag with images", ["storage", "GB", "seconds", "peak GB"], rows)


def carried_along() -> None:
    """The peak with 200 MB of other columns or arrays, less that with 20 MB, for each byte more."""
    (poses,), peaks, sizes = corrupt([generate_motion("pose", 1, 20_000)[0]], Noise(1)), {}, {}
    times, dice = np.arange(len(poses)) / 100, np.random.default_rng(0)
    for suffix, factor in itertools.product((".csv", ".npz"), (1, 10)):
        others = dice.normal(size=(len(poses), 110 * factor))
        with tempfile.TemporaryDirectory() as folder:
            if (path := Path(folder, f"in{suffix}")).suffix == ".npz":
                np.savez(
                    path, rotations=poses[:, 3:], positions=poses[:, :3], times=times, other=others
                )
            else:
                names = ["time,x,y,z,qx,qy,qz,qw", *(f"sensor{k}" for k in range(others.shape[1]))]
                table = np.column_stack([times, poses, others])
                np.savetxt(path, table, "%.6f", ",", header=",".join(names), comments="")
            sizes[suffix, factor] = path.stat().st_size / 1e9
            for name, command in COMMANDS.items():
                peaks[name, suffix, factor] = measure(command.replace(".txt", suffix), folder)[1]

    def growth(name: str, suffix: str) -> float:
        more = sizes[suffix, 10] - sizes[suffix, 1]
        return (peaks[name, suffix, 10] - peaks[name, suffix, 1]) / more

    rows = [[name, growth(name, ".csv"), growth(name, ".npz")] for name in COMMANDS]
    print_table("Memory for each byte that is carried along", ["command", "CSV", ".npz"], rows)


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
            share = check_share(Path(folder), results[-1][0][0])
    rows: list[list[object]] = [
        [name, long[0], long[0] / short[0], long[1]]
        for name, short, long in zip(COMMANDS, *results, strict=True)
    ]
    print_table(
        "One million poses",
        ["command", "seconds", "÷ time of 100,000", "peak GB"],
        rows,
    )
    print(f"\nThe check of the output adds {share:.0%} to denoise.")
    bags()
    carried_along()


if __name__ == "__main__":
    main()
