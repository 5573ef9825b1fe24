"""Classical filters on quaternion components, each tuned on the data that it is scored on."""

import functools
import itertools
from collections.abc import Callable, Iterator

import numpy as np
import pywt
import torch
from scipy import ndimage, signal
from torch import Tensor

from benchmarks.recordings import sign_continuous

Filter = Callable[[np.ndarray], np.ndarray]


def _one_euro(x: np.ndarray, cutoff: float, beta: float) -> np.ndarray:
    """Casiez, Roussel and Vogel's filter, with frequencies in cycles per sample."""
    out, speed = x.copy(), np.zeros_like(x[..., 0, :])
    for t in range(1, x.shape[-2]):
        step = x[..., t, :] - out[..., t - 1, :]
        speed += 0.06 * (step - speed)
        rate = 2 * np.pi * (cutoff + beta * np.abs(speed))
        out[..., t, :] = out[..., t - 1, :] + step * rate / (1 + rate)
    return out


def _wavelet(x: np.ndarray, name: str, level: int, mode: str, threshold: float) -> np.ndarray:
    level = min(level, pywt.dwt_max_level(x.shape[-2], name))
    coarse, *details = pywt.wavedec(x, name, level=level, axis=-2)
    sigma = np.median(np.abs(details[-1]), axis=-2, keepdims=True) / 0.6745 + 1e-12
    details = [
        sigma * pywt.threshold(detail / sigma + 1e-30, threshold, mode) for detail in details
    ]
    return pywt.waverec([coarse, *details], name, axis=-2)[..., : x.shape[-2], :]


def _savitzky_golay(x: np.ndarray, window: int, order: int) -> np.ndarray:
    return signal.savgol_filter(x, min(window, (x.shape[-2] - 1) | 1), order, axis=-2)


def _median(x: np.ndarray, window: int) -> np.ndarray:
    return np.apply_along_axis(ndimage.median_filter, -2, x, size=window, mode="nearest")


def candidates() -> Iterator[tuple[str, Filter]]:
    """Every filter at every setting that is tried."""
    partial = functools.partial
    for sigma, mode in itertools.product(np.geomspace(0.7, 40, 50), ("nearest", "reflect")):
        yield (
            f"Gaussian σ={sigma:.1f}",
            partial(ndimage.gaussian_filter1d, sigma=sigma, axis=-2, mode=mode),
        )
    windows = sorted({int(width) | 1 for width in np.geomspace(5, 201, 40)})
    for window, order in itertools.product(windows, (1, 2, 4)):
        yield (
            f"Savitzky-Golay {window}, order {order}",
            partial(_savitzky_golay, window=window, order=order),
        )
    for window in [3, *windows[:22]]:
        yield f"median {window}", partial(_median, window=window)
    for cutoff, beta in itertools.product((0.005, 0.015, 0.04, 0.1), (0, 0.3, 1, 3, 10)):
        yield f"One-Euro {cutoff}, β={beta}", partial(_one_euro, cutoff=cutoff, beta=beta)
    settings = (("db4", "sym8"), (2, 3, 4, 5, 6), ("soft", "hard", "garrote"), (1.5, 2, 2.5, 3, 4))
    for name, level, mode, threshold in itertools.product(*settings):
        yield (
            f"wavelet {name}, {level} levels, {mode} {threshold}",
            partial(_wavelet, name=name, level=level, mode=mode, threshold=threshold),
        )


def tuned(noisy: list[Tensor], clean: list[Tensor]) -> tuple[list[str], list[Tensor]]:
    """The names and output of the best filters by mean error: for positions, and for rotations."""
    parts = [slice(0, 3), slice(3, 7)] if noisy[0].shape[-1] == 7 else [slice(0, 4)]
    names, outputs = [], []
    for part in parts:
        turns = part.stop - part.start == 4
        inputs = [(sign_continuous(x[..., part]) if turns else x[..., part]).numpy() for x in noisy]
        truths = [x[..., part].numpy() for x in clean]
        errors = [(_total_error(list(map(f, inputs)), truths), name, f) for name, f in candidates()]
        _, name, best = min(errors, key=lambda entry: entry[0])
        filtered = [torch.from_numpy(best(x)) for x in inputs]
        names.append(name)
        outputs.append([x / x.norm(dim=-1, keepdim=True) if turns else x for x in filtered])
    return names, [torch.cat(pieces, -1) for pieces in zip(*outputs, strict=True)]


def _total_error(estimates: list[np.ndarray], truths: list[np.ndarray]) -> float:
    total = 0.0
    for estimate, truth in zip(estimates, truths, strict=True):
        if truth.shape[-1] == 4:
            cosine = np.abs((estimate * truth).sum(-1)) / np.linalg.norm(estimate, axis=-1)
            total += np.arccos(cosine.clip(max=1)).sum()
        else:
            total += np.linalg.norm(estimate - truth, axis=-1).sum()
    return float(total)
