"""`LiveFilter`, untuned, against filters that are tuned for each figure on its ground truth."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import onnxruntime
import torch
from matplotlib.figure import Figure as Picture
from OneEuroFilter import OneEuroFilter
from torch import Tensor

from benchmarks import live_peers
from benchmarks.field import geometric_mean
from benchmarks.live_pairs import Figure, figures, further_figures
from benchmarks.recordings import Noise, corrupt, data_parser, load, print_table
from benchmarks.timing import median_times
from torch_pyramid import LiveFilter, export


def flat(figure: Figure) -> np.ndarray:
    """Quaternions get the sign that is nearer to their recent mean, which outliers hardly move."""
    x = figure.noisy.numpy().copy()
    mean = np.zeros_like(x[0])
    for row in x if figure.manifold == "quaternion" else ():
        row[(row * mean).sum(-1) < 0] *= -1
        mean = 0.9 * mean + np.nan_to_num(row)
    return x


def tuned(figure: Figure, delay: int) -> dict[str, tuple[np.ndarray, Tensor]]:
    """For each peer, the errors and the output of its best setting, at a lag up to this."""
    x, best = flat(figure), {}
    step = float(np.nanmedian(np.linalg.norm(np.diff(x, axis=0), axis=-1))) + 1e-9
    for kind, run in live_peers.candidates(delay, step):
        y = torch.from_numpy(run(x))
        for lag in [delay] if kind == "Kalman" else range(delay + 1):
            errors = figure.errors(y, lag)
            if kind not in best or errors[0] < best[kind][0][0]:
                best[kind] = errors, y
    return best


def ours(figure: Figure, delay: int) -> Tensor:
    return LiveFilter(figure.manifold, delay)(figure.noisy, time_axis=0)


def scores(pairs: list[Figure], delay: int) -> Iterator[list[object]]:
    ratios: dict[str, list[np.ndarray]] = {}
    for figure in pairs:
        found = {f"{kind}, tuned": errors for kind, (errors, _) in tuned(figure, delay).items()}
        found["the best of those"] = min(found.values(), key=lambda errors: errors[0])
        usual = live_peers.one_euro(flat(figure), 1 / figure.rate, 0.0, 1 / figure.rate)
        found["One-Euro at its defaults"] = figure.errors(torch.from_numpy(usual), delay)
        found["LiveFilter"] = figure.errors(ours(figure, delay), delay)
        for name, errors in found.items():
            ratios.setdefault(name, []).append(errors / figure.errors(figure.noisy))
    for name, rows in ratios.items():
        error, jitter = np.array(rows).T
        yield [
            name,
            delay,
            *(f"{x:.3f}" for x in (geometric_mean(error), error.max(), geometric_mean(jitter))),
        ]


def white_noise(folder: Path) -> list[object]:
    clips = [x[..., -4:].reshape(-1, *x[..., -4:].shape[-2:])[:6, :3000] for x in load(folder)]
    noisy, clean = (
        torch.nn.utils.rnn.pad_sequence([s for x in xs for s in x], padding_value=torch.nan)
        for xs in (corrupt(clips, Noise(1.5)), clips)
    )
    figure = Figure(folder.parent.name, "quaternion", noisy, clean, 100.0)
    return [
        figure.name,
        float(figure.errors(ours(figure, 0))[0] / tuned(figure, 0)["One-Euro"][0][0]),
    ]


def step_times() -> list[object]:
    """A step of 33 points in space, each time with new samples and stamps."""
    torch.set_num_threads(1)
    live, theirs = LiveFilter("euclidean"), [OneEuroFilter(30) for _ in range(99)]
    with tempfile.TemporaryDirectory() as folder:
        export(live, path := Path(folder) / "step.onnx")
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        session = onnxruntime.InferenceSession(path, options)
    samples, ticks = np.random.default_rng(0).random((50, 33, 3), np.float32), iter(range(1, 10**9))
    numbers = samples.reshape(50, 99).tolist()
    feed = {"valid": np.ones(33, bool), "state": np.zeros((33, session.get_inputs()[3].shape[1]))}

    def in_python() -> None:
        for row, tick in zip(numbers, ticks, strict=False):
            [each(value, tick / 30) for each, value in zip(theirs, row, strict=True)]

    def in_torch() -> None:
        for x, tick in zip(samples, ticks, strict=False):
            live.step(x, tick / 30)

    def in_onnx() -> None:
        for x, tick in zip(samples, ticks, strict=False):
            feed["state"] = session.run(None, feed | {"x": x, "time": np.full(33, tick / 30)})[1]

    times = median_times({"peer": in_python, "torch": in_torch, "onnx": in_onnx}, 21)
    return [times["torch"] / 50, times["torch"] / times["peer"], times["onnx"] / times["peer"]]


def draw(figure: Figure, path: Path) -> None:
    """The first stream's first coordinate, where the input is worst."""
    curves = {
        "truth": figure.truth,
        "One-Euro, tuned": tuned(figure, 0)["One-Euro"][1],
        "LiveFilter": ours(figure, 0),
    }
    misses = (figure.noisy - figure.truth)[:, 0, 0].abs().nan_to_num()
    first = int(misses.unfold(0, 200, 1).sum(1).argmax())
    picture = Picture((10, 3.4), layout="constrained")
    axes, seconds = picture.subplots(), np.arange(200) / figure.rate
    axes.plot(
        seconds,
        figure.noisy[first : first + 200, 0, 0],
        ".",
        color="0.45",
        markersize=4,
        label="raw",
    )
    for (name, curve), colour, width in zip(
        curves.items(), ("0.8", "C0", "C3"), (5, 1.2, 1.4), strict=True
    ):
        axes.plot(
            seconds, curve[first : first + 200, 0, 0], color=colour, linewidth=width, label=name
        )
    axes.set(xlabel="seconds", ylabel="x", title=f"{figure.name}, with no delay")
    axes.legend(ncols=4)
    picture.savefig(path, dpi=100)


@torch.no_grad()
def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--picture", type=Path, help="where to draw the tag board's figure")
    arguments = parser.parse_args()
    pairs = list(figures(arguments.data.parent / "field"))
    if arguments.picture is not None:
        draw(next(f for f in pairs if f.name == "tag_handheld, positions"), arguments.picture)
    for some in (pairs, list(further_figures(arguments.data.parent / "field"))):
        rows = [row for delay in (0, 3) for row in scores(some, delay)]
        columns = ["filter", "delay", "error", "worst error", "jitter"]
        print_table(f"{len(some)} figures ÷ raw", columns, rows)
    rows = [white_noise(arguments.data / folder) for folder in ("tum/val", "cmu/val")]
    print_table("1.5° of white noise", ["data", "error ÷ the tuned One-Euro's"], rows)
    print_table("A step of 33 points", ["ms", "÷ OneEuroFilter", "in ONNX Runtime"], [step_times()])


if __name__ == "__main__":
    main()
