"""`resample` from every fourth sample of real rotations, against SciPy."""

import numpy as np
from scipy.spatial.transform import Rotation, RotationSpline, Slerp

from benchmarks.recordings import data_parser, print_table
from torch_pyramid import io, resample


def errors(times: np.ndarray, truth: Rotation) -> list[np.ndarray]:
    kept, turns = times[::4], truth[::4]
    ours = Rotation.from_quat(resample(turns.as_quat(), "quaternion", kept, times))
    estimates = Slerp(kept, turns)(times), RotationSpline(kept, turns)(times), ours
    return [np.degrees((estimate.inv() * truth).magnitude()) for estimate in estimates]


def main() -> None:
    parts = []
    for path in sorted((data_parser(__doc__).parse_args().data / "tum" / "val").iterdir()):
        recording = io.read(path)
        for segment in recording.segments():
            times, rows = np.unique(recording.times[segment].numpy(), return_index=True)
            if (count := (len(times) - 1) // 4 * 4 + 1) > 20:
                truth = Rotation.from_quat(recording.rotations[segment][rows[:count]])
                parts.append(errors(times[:count] - times[0], truth))
    means = [f"{mean:.5f}" for mean in np.concatenate(parts, 1).mean(1)]
    print_table("tum/val: mean error in degrees", ["slerp", "RotationSpline", "resample"], [means])


if __name__ == "__main__":
    main()
