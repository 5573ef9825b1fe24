"""The denoisers on added noise, against the best classical filter, on unseen recordings."""

from collections.abc import Callable

import numpy as np
import torch
from scipy import ndimage, signal
from scipy.spatial.transform import Rotation, Slerp
from torch import Tensor

from benchmarks import classical
from benchmarks.recordings import (
    CONDITIONS,
    ROTATIONS,
    Noise,
    corrupt,
    data_parser,
    degrees_between,
    load,
    print_table,
    sign_continuous,
)
from torch_pyramid import denoise, load_denoiser

Method = Callable[..., Tensor]


def methods(weights: str) -> dict[str, Method]:
    model = load_denoiser(weights)
    return {"denoise": lambda x, **options: denoise(x, model.manifold, **options), weights: model}


def joined(
    measure: Callable[[Tensor, Tensor], Tensor], estimates: list[Tensor], truths: list[Tensor]
) -> Tensor:
    return torch.cat([measure(a, b).flatten() for a, b in zip(estimates, truths, strict=True)])


def acceleration_error(first: Tensor, second: Tensor) -> Tensor:
    spins = [ROTATIONS.difference(x[..., :-1, -4:], x[..., 1:, -4:]) for x in (first, second)]
    return (spins[0] - spins[1]).diff(dim=-2).norm(dim=-1).rad2deg()


def centimetres_between(first: Tensor, second: Tensor) -> Tensor:
    return 100 * (first - second)[..., :-4].norm(dim=-1)


def scores(estimates: list[Tensor], truths: list[Tensor]) -> list[float]:
    """Mean angle, RMS angle, acceleration error and position error."""
    angles = joined(degrees_between, estimates, truths)
    others = [
        joined(measure, estimates, truths).mean()
        for measure in (acceleration_error, centimetres_between)
    ]
    return [float(value) for value in (angles.mean(), angles.square().mean().sqrt(), *others)]


def noise_table(name: str, clean: list[Tensor], ours: dict[str, Method]) -> None:
    rows: list[list[object]] = []
    has_positions = clean[0].shape[-1] == 7
    for noise in CONDITIONS:
        noisy = corrupt(clean, noise)
        names, filtered = classical.tuned(noisy, clean)
        results = {"; positions: ".join(names[::-1]): filtered} | {
            key: list(map(f, noisy)) for key, f in ours.items()
        }
        baseline = scores(filtered, clean)
        for method, estimates in results.items():
            mean, rms, acceleration, position = scores(estimates, clean)
            rows.append([noise, method, mean, mean / baseline[0], rms, acceleration])
            rows[-1] += [position, position / baseline[3]] if has_positions else []
    header = ["noise", "method", "mean (°)", "÷ baseline", "RMS (°)", "acceleration (°/sample²)"]
    print_table(name, header + ["position (cm)", "÷ baseline"] * has_positions, rows)


def slerp(x: Tensor, valid: Tensor) -> Tensor:
    tracks = x[..., -4:].reshape(-1, len(valid), 4)
    filled = [
        Slerp(valid.nonzero()[:, 0], Rotation.from_quat(track[valid]))(range(len(valid))).as_quat()
        for track in tracks
    ]
    return torch.from_numpy(np.stack(filled)).reshape(x[..., -4:].shape)


def dropout_errors(clean: list[Tensor], noise: Noise, fillers: list[Method]) -> list[float]:
    dice, totals = np.random.default_rng(0), []
    for truth, x in zip(clean, corrupt(clean, noise), strict=True):
        valid = torch.ones(x.shape[-2], dtype=torch.bool)
        for start in range(30, len(valid) - 40, 70):
            valid[start : start + dice.integers(5, 21)] = False
        totals.append(
            torch.stack(
                [
                    degrees_between(fill(x, valid=valid), truth)[..., ~valid].flatten()
                    for fill in fillers
                ]
            )
        )
    return torch.cat(totals, 1).mean(1).tolist()


def jump_kept(clean: list[Tensor], method: Method) -> float:
    """The mean step across a jump of 45° in the middle of each sequence, with 1° of noise."""
    steps = []
    for x in corrupt(clean, Noise(1)):
        middle, turn = x.shape[-2] // 2, x.new_tensor([0, torch.pi / 4, 0])
        later = x[..., middle:, -4:]
        later.copy_(ROTATIONS.expmap(later, ROTATIONS.from_detail(later, turn)))
        y = method(x)
        steps.append(degrees_between(y[..., middle - 1, :], y[..., middle, :]).flatten())
    return float(torch.cat(steps).mean())


def coloured_table(clean: list[Tensor], ours: dict[str, Method]) -> None:
    rows: list[list[object]] = []
    kinds = {
        "2° of AR(0.5)": (0.5, 2),
        "2° of AR(0.8)": (0.8, 2),
        "3°, 1°, 1° by axis": (0, (3, 1, 1)),
    }
    for name, (correlation, degrees) in kinds.items():
        dice, noisy = np.random.default_rng(0), []
        for q in clean:
            shocks = dice.standard_normal((*q.shape[:-1], 3)) * np.radians(degrees)
            turns = signal.lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], shocks, axis=1)
            noisy.append(ROTATIONS.expmap(q, ROTATIONS.from_detail(q, torch.from_numpy(turns))))
        gaussian = min(
            scores([smoothed(q, sigma) for q in noisy], clean)[0]
            for sigma in np.geomspace(1, 12, 25)
        )
        rows.append(
            [
                name,
                gaussian,
                *(scores(list(map(f, noisy)), clean)[0] / gaussian for f in ours.values()),
            ]
        )
    print_table(
        "cmu/val: mean error ÷ that of the best Gaussian", ["noise", "Gaussian (°)", *ours], rows
    )


def smoothed(q: Tensor, sigma: float) -> Tensor:
    components = ndimage.gaussian_filter1d(sign_continuous(q), sigma, axis=1, mode="nearest")
    return torch.nn.functional.normalize(torch.from_numpy(components), dim=-1)


@torch.no_grad()
def main() -> None:
    data = data_parser(__doc__).parse_args().data
    rows: list[list[object]] = []
    for folder, weights in (("cmu/val", "body"), ("tum/val", "camera")):
        clean, ours = load(data / folder), methods(weights)
        noise_table(folder, clean, ours)
        if weights == "body":
            coloured_table(clean, ours)
        rows.append(
            [
                folder,
                "change to clean input (°)",
                "",
                *(scores(list(map(f, clean)), clean)[0] for f in ours.values()),
            ]
        )
        rows.append(
            [
                folder,
                "step across a 45° jump, 1° noise (°)",
                "",
                *(jump_kept(clean, f) for f in ours.values()),
            ]
        )
        for noise in (Noise(0), Noise(1)):
            rows.append(
                [
                    folder,
                    f"error in dropouts of 5 to 20, {noise} noise (°)",
                    *dropout_errors(clean, noise, [slerp, *ours.values()]),
                ]
            )
    print_table(
        "Clean input, jumps and dropouts",
        ["data", "measure", "slerp", "denoise", "shipped weights"],
        rows,
    )


if __name__ == "__main__":
    main()
