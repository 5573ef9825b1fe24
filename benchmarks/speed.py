"""Analysis plus synthesis in float32 with 4 levels, as a plain call, against peers in one run."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import ptwt
import pywt
import torch
from torch import Tensor

from benchmarks.recordings import print_table
from benchmarks.textbook import TextbookPyramid
from benchmarks.timing import LaunchCounter, Work, median_times, peak_megabytes
from torch_pyramid import InversePyramid, PseudoReversePyramid, use_kernels
from torch_pyramid.training import generate_motion

Transform = Callable[[Tensor], Tensor]
SHORT_FILTER: dict[str, Any] = {"xi": 1.4, "taps": 17}
LEARNED: dict[str, dict[str, Any]] = {
    "ξ = 3": {},
    "ξ = 0.64": {"xi": 0.64},
    "ξ from 1.6 to 4.5": {"xi": [1.6, 2.5, 3.5, 4.5]},
    "ξ = 3, stationary": {"stationary": True},
}


def ours(manifold: str, **options: Any) -> Transform:
    layer = PseudoReversePyramid(manifold, **options)
    return torch.nn.Sequential(layer, InversePyramid(layer))


def flat_wavelet(channels: Tensor) -> Tensor:
    return ptwt.waverec(ptwt.wavedec(channels, "db4", level=4), "db4")


def motion(manifold: str, batch: int, length: int) -> Tensor:
    return generate_motion(manifold, batch, length).float()


def forward(transform: Transform, x: Tensor) -> Work:
    return lambda: transform(x)


def with_backward(transform: Transform, x: Tensor) -> Work:
    leaf = x.clone().requires_grad_()
    leaves = [leaf, *(transform.parameters() if isinstance(transform, torch.nn.Module) else ())]
    return lambda: torch.autograd.grad(transform(leaf), leaves, x)


def channels_of(batch: int, length: int) -> Tensor:
    return motion("euclidean", batch, length).mT.contiguous()


def flat_arrays(channels: Tensor) -> Work:
    array = channels.numpy()
    return lambda: pywt.waverec(pywt.wavedec(array, "db4", level=4), "db4")


def flat_stationary(channels: Tensor) -> Work:
    array = channels.numpy()
    return lambda: pywt.iswt(pywt.swt(array, "db4", level=4, trim_approx=True), "db4")


def race(work: str, size: tuple[int, int], own: Work, name: str, peer: Work) -> list[object]:
    t = median_times({"ours": own, "peer": peer}, 9 if size[0] * size[1] > 500_000 else 41)
    return [work, f"{size[0]} × {size[1]}", t["ours"], name, t["ours"] / t["peer"]]


def round_trips() -> Iterator[list[object]]:
    for size in ((8448, 16), (2112, 64), (704, 196), (64, 1024), (256, 4096)):
        own = forward(ours("quaternion"), motion("quaternion", *size))
        yield race("quaternion", size, own, "PyWavelets", flat_arrays(channels_of(*size)))
    for size in ((704, 196), (64, 1024)):
        own = with_backward(ours("quaternion"), motion("quaternion", *size))
        peer = with_backward(flat_wavelet, channels_of(*size))
        yield race("quaternion, with backward", size, own, "ptwt, with backward", peer)
    size = (704, 196)
    joints = motion("rot6d", *size).unflatten(0, (32, 22)).transpose(1, 2).contiguous()
    own, peer = (
        forward(ours("rot6d", time_axis=1), joints),
        forward(flat_wavelet, channels_of(*size)),
    )
    yield race("rot6d as (32, 196, 22, 6)", size, own, "ptwt", peer)
    others = {"se3": (64, 1024), "sphere": (64, 1024), "spd": (8, 1024), "quaternion": (1, 641)}
    for manifold, size in others.items():
        own = forward(ours(manifold), motion(manifold, *size))
        yield race(manifold, size, own, "ptwt", forward(flat_wavelet, channels_of(*size)))
    size = (64, 1024)
    own = forward(
        ours("quaternion", stationary=True, mask="four_point"), motion("quaternion", *size)
    )
    peer = flat_stationary(channels_of(*size))
    yield race("quaternion, stationary, four-point", size, own, "PyWavelets' swt and iswt", peer)


def learned_xi() -> Iterator[list[object]]:
    """A step with backward, which for a learned ξ reaches ξ too."""
    size = (704, 196)
    x = motion("quaternion", *size)
    for title, options in LEARNED.items():
        learned = ours("quaternion", learn_xi=True, **options)
        fixed = with_backward(ours("quaternion", **options), x)
        yield race(title, size, with_backward(learned, x), "the same, fixed", fixed)


def memory(batch: int, length: int) -> list[object]:
    q = motion("quaternion", batch, length)
    own = with_backward(ours("quaternion", **SHORT_FILTER), q)
    textbook = with_backward(TextbookPyramid(4, **SHORT_FILTER).round_trip, q)
    own()
    peak = peak_megabytes(own)
    return [f"{batch} × {length}", peak, peak / peak_megabytes(textbook)]


def layouts() -> Iterator[list[object]]:
    size, layout = (704, 196), "3 euclidean + 22 rot6d + 4 euclidean"
    joints = motion("rot6d", *size).unflatten(0, (32, 22)).transpose(1, 2).contiguous()
    x = torch.cat([torch.randn(32, 196, 3), joints.flatten(2), torch.rand(32, 196, 4)], -1)
    alone = with_backward(ours("rot6d", time_axis=1), joints)
    for axis in (2, 1):
        own = with_backward(
            ours(layout, channel_axis=axis if axis == 1 else None), x.movedim(2, axis).contiguous()
        )
        yield race(f"a layout, channels on axis {axis}", (32, 196), own, "its 22 rotations", alone)


def launch_bound() -> Iterator[list[object]]:
    """On one thread and short input, so that the time is the host's, as it would be with a GPU."""
    threads, channels = torch.get_num_threads(), channels_of(1, 196)
    torch.set_num_threads(1)
    for manifold in ("quaternion", "rot6d", "se3"):
        own = use_kernels("warp")(with_backward(ours(manifold), motion(manifold, 1, 32)))
        peer = with_backward(flat_wavelet, channels)
        yield race(f"{manifold} in Warp, with backward", (1, 32), own, "ptwt on 1 × 196", peer)
    torch.set_num_threads(threads)
    scripted = forward(torch.jit.script(ours("quaternion")), motion("quaternion", 1, 196))
    yield race(
        "quaternion in TorchScript", (1, 196), scripted, "ptwt", forward(flat_wavelet, channels)
    )


def reference_launches(batch: int, length: int) -> list[object]:
    """The operations that are not views, on a device without kernels."""
    counts, trip, x = [], ours("quaternion"), torch.empty(batch, length, 4, device="meta")
    for work in (forward(trip, x), with_backward(trip, x)):
        work()
        with LaunchCounter() as counter:
            work()
        counts.append(counter.launches)
    return [f"{batch} × {length}", *counts]


def main() -> None:
    print(f"torch {torch.__version__}, {torch.get_num_threads()} threads")
    warnings.filterwarnings("ignore", message="Level value of 4 is too high")
    use_kernels(True)
    heads = ["work", "batch × length", "ms", "peer", "÷ peer"]
    print_table("Round trips", heads, list(round_trips()))
    print_table("A learned ξ", heads, list(learned_xi()))
    print_table("139 channels, with backward", heads, list(layouts()))
    print_table("The host's time", heads, list(launch_bound()))
    print_table(
        "Launches of the reference for a round trip of quaternions",
        ["batch × length", "forward", "with backward"],
        [reference_launches(1, 196), reference_launches(704, 196)],
    )
    print_table(
        "Peak memory with backward; quaternions with xi=1.4, taps=17",
        ["batch × length", "MB", "÷ the same pyramid on RoMa"],
        [memory(64, 1024), memory(256, 4096)],
    )


if __name__ == "__main__":
    main()
