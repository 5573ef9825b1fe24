"""What training a live filter lowers: its error and its jitter, each against the input's."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional

from torch_pyramid.live.hindsight import Past
from torch_pyramid.live.network import LiveNetwork, Memory, Sample
from torch_pyramid.training.live.events import Draws, with_events, with_lone_outliers
from torch_pyramid.training.live.flat_clips import FlatClips, lengths, mean_over
from torch_pyramid.training.muon import Muon

# Each is for no delay and then for three delays.
_SHARES = (0.5, 0.15, 0.2, 0.15)
# Safety comes before gain, so a result that is worse than its input counts this much more.
_HARM = (2.0, 1.5, 1.5, 1.5)
# The weight of jitter, and how much of it goes for white noise, where it would only add lag.
_JITTER, _WAIVED = (0.56, 0.5, 0.5, 0.5), (0.97, 0.4, 0.4, 0.4)

Running = tuple[Tensor, Memory, Past]
Step = Callable[[LiveNetwork, Sample, Running], tuple[Tensor, Running]]


def flat_step(network: LiveNetwork, sample: Sample, running: Running) -> tuple[Tensor, Running]:
    """A `PartFilter`'s step in flat space, which gives the estimates of all delays.

    They and the sample's way start at the stream's zero, and not at the latest estimate.
    """
    origin, memory, past = running
    sample = Sample((sample.way - origin) * sample.present, *sample[1:])
    outcome, memory = network(sample, memory, learns=True)
    past = network.looking_back(past, outcome, memory, learns=True)
    origin = origin + outcome.estimate
    return torch.cat([origin, origin + past.estimates]), (origin, memory, past)


def estimates_of(network: LiveNetwork, clips: FlatClips, step: Step = flat_step) -> Tensor:
    """`(T, delays, c, M)`."""
    parts = clips.noisy[None], clips.present, clips.paces, clips.angular
    samples = [*map(Sample, *(part.movedim(-1, 0).contiguous() for part in parts))]
    origin, results = samples[0].way, []
    running = origin, network.fresh(*origin.shape[1:]), network.hindsight.fresh(origin)
    for t, sample in enumerate(samples):
        # The first state needs no gradient, for which a compiled step would be built anew.
        result, running = (step if t > 1 else flat_step)(network, sample, running)
        results.append(result)
    return torch.stack(results)


def live_loss(network: LiveNetwork, clips: FlatClips, seed: int, step: Step = flat_step) -> Tensor:
    """The seed settles delays and events."""
    draws, device = Draws(clips.noisy, seed), clips.noisy.device
    clips = with_events(clips, draws)
    delays = torch.tensor([0, 1 + seed % 2, 3 + seed // 2 % 2, 5 + seed // 4 % 4], device=device)
    # A lone outlier must leave no trace, so the score is against the input without it.
    given = with_lone_outliers(clips, draws)
    estimates = estimates_of(network, given, step)[:, delays].permute(2, 3, 1, 0)
    clips = given._replace(noisy=clips.noisy)
    return _scored(estimates, clips, (draws.places - delays[:, None]).clamp_min(0))


def _scored(estimates: Tensor, clips: FlatClips, places: Tensor) -> Tensor:
    """Of estimates `(c, M, delays, T)`. Logarithms make light and heavy noise count alike."""
    # Deep in a loss, nothing says where the target is.
    near = functional.max_pool1d(functional.pad(clips.present, [8, 0]), 9, 1)
    noisy, target, present, near = (x[..., places] for x in (*clips[:3], near))
    left, added, inside = estimates - target, noisy - target, clips.inside.unsqueeze(2)
    counted, scored = (0.1 * near + 0.9 * present) * inside, present * inside
    steady = scored * scored.roll(1, -1) * scored.roll(2, -1)

    # The floor is what the motion itself leaves open.
    step, bend = (mean_over(lengths(target.diff(n=n)), steady) for n in (1, 2))
    floor = 0.05 * bend + 0.01 * step + 1e-6
    noise, unrest, miss = lengths(added), lengths(added.diff(n=2)), lengths(left)
    rough = mean_over(unrest, steady)
    whiteness = (rough + 2 * floor) / (mean_over(noise, scored) + floor)
    whiteness = (whiteness / 2.33).clamp_max(1) ** 12  # white noise has √6, give or take

    # A real tracker also has a bias, which no filter removes. Beside it, a small miss costs little.
    bias = ((1.5 * _typical(noise, scored) + 0.5 * bend) * (1 - whiteness)).unsqueeze(-1)
    raw, miss = mean_over(noise.hypot(bias), scored) + floor, miss.hypot(bias)
    error = ((mean_over(miss, counted) + floor) / raw).log()
    harm = ((mean_over(miss, scored) + floor) / raw).log().relu()

    # Jitter far below the input's, or below the motion's own, is not worth any more lag.
    calm = 0.15 * _typical(unrest, steady) + 0.5 * bend + 2 * floor
    jitter = ((mean_over(lengths(left.diff(n=2)), steady) + calm) / (rough + calm)).log()
    shares, harms, weights, waived = raw.new_tensor([_SHARES, _HARM, _JITTER, _WAIVED])
    return ((error + harms * harm + weights * (1 - waived * whiteness) * jitter) @ shares).mean()


def _typical(sizes: Tensor, weights: Tensor) -> Tensor:
    """A mean that outliers move little."""
    return mean_over(sizes.sqrt(), weights) ** 2


def live_optimizer(network: LiveNetwork, learning_rate: float) -> Muon:
    """The probes start from sound values, and move slowly."""
    others = [weight for weight in network.parameters() if weight is not network.probes]
    probes = {"params": [network.probes], "lr": learning_rate / 5, "weight_decay": 0.0}
    return Muon([{"params": others}, probes], learning_rate)
