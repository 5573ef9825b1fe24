"""What training a live filter lowers: its error and its jitter, each against the input's."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional

from torch_pyramid.live.hindsight import Past
from torch_pyramid.live.network import LiveNetwork, Memory
from torch_pyramid.manifolds.geometry import smooth_norm
from torch_pyramid.training.live_examples import Unrolled, with_events
from torch_pyramid.training.muon import Muon

# For no delay and then for three delays: their shares of the loss, the weight of jitter, and how
# much of that goes for white noise, where it would only add lag. Who waits wants it smooth.
_SHARES, _JITTER, _WAIVED = (0.5, 0.15, 0.2, 0.15), (0.7, 0.9, 0.9, 0.9), (0.97, 0.4, 0.4, 0.4)
# Safety comes before gain, so a result that is worse than its input counts this much more.
_HARM = 1.2

Running = tuple[Tensor, Memory, Past]
Step = Callable[[LiveNetwork, Tensor, Tensor, Tensor, Running], tuple[Tensor, Running]]


def flat_step(
    network: LiveNetwork, x: Tensor, present: Tensor, pace: Tensor, running: Running
) -> tuple[Tensor, Running]:
    """A `Tracker`'s step in flat space, which gives the estimates of all delays."""
    origin, memory, past = running
    outcome, memory = network((x - origin) * present, present, pace, memory, learns=True)
    past = network.looking_back(past, outcome, memory, learns=True)
    origin = origin + outcome.estimate
    return torch.cat([origin, origin + past.estimates]), (origin, memory, past)


def estimates_of(network: LiveNetwork, clips: Unrolled, step: Step = flat_step) -> Tensor:
    """`(T, delays, c, M)`."""
    samples, present, paces = (
        part.movedim(-1, 0).contiguous() for part in (clips.noisy[None], clips.present, clips.paces)
    )
    origin, results = samples[0], []
    running = origin, network.fresh(*origin.shape[1:]), network.hindsight.fresh(origin)
    for t, inputs in enumerate(zip(samples, present, paces, strict=True)):
        # The first state needs no gradient, for which a compiled step would be built anew.
        result, running = (step if t > 1 else flat_step)(network, *inputs, running)
        results.append(result)
    return torch.stack(results)


def live_loss(network: LiveNetwork, clips: Unrolled, seed: int, step: Step = flat_step) -> Tensor:
    """Logarithms make light and heavy noise count alike. The seed settles delays and events."""
    clips, device = with_events(clips, torch.Generator().manual_seed(seed)), clips.noisy.device
    delays = torch.tensor([0, 1 + seed % 2, 3 + seed // 2 % 2, 5 + seed // 4 % 4], device=device)
    estimates = estimates_of(network, clips, step)[:, delays].permute(2, 3, 1, 0)
    places = (torch.arange(clips.noisy.shape[-1], device=device) - delays[:, None]).clamp_min(0)
    # Deep in a loss, nothing says where the target is.
    near = functional.max_pool1d(functional.pad(clips.present, [8, 0]), 9, 1)
    noisy, target, present, near = (x[..., places] for x in (*clips[:3], near))
    left, added, inside = estimates - target, noisy - target, clips.inside.unsqueeze(2)

    def mean(way: Tensor, weights: Tensor) -> Tensor:
        sizes = smooth_norm(way.square().sum(0), 1e-18) * weights[..., -way.shape[-1] :]
        return sizes.sum(-1) / (weights.sum(-1) + 1e-6)

    counted, scored = (0.1 * near + 0.9 * present) * inside, present * inside
    steady = scored * scored.roll(1, -1) * scored.roll(2, -1)
    # The floor is what the motion itself leaves open.
    floor = 0.05 * mean(target.diff(n=2), steady) + 0.01 * mean(target.diff(), steady) + 1e-6
    raw, raw_jitter = mean(added, scored) + floor, mean(added.diff(n=2), steady) + 2 * floor
    error = ((mean(left, counted) + floor) / raw).log()
    harm = ((mean(left, scored) + floor) / raw).log().relu()
    jitter = ((mean(left.diff(n=2), steady) + 2 * floor) / raw_jitter).log()
    whiteness = (raw_jitter / raw / 2.33).clamp_max(1) ** 12  # white noise has √6, give or take
    shares, weights, waived = (raw.new_tensor(row) for row in (_SHARES, _JITTER, _WAIVED))
    return ((error + _HARM * harm + jitter * weights * (1 - waived * whiteness)) @ shares).mean()


def live_optimizer(network: LiveNetwork, learning_rate: float) -> Muon:
    """The probes start from sound values, and move slowly."""
    others = [weight for weight in network.parameters() if weight is not network.probes]
    probes = {"params": [network.probes], "lr": learning_rate / 5, "weight_decay": 0.0}
    return Muon([{"params": others}, probes], learning_rate)
