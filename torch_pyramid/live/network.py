"""The live filter on flat vectors. It sees only lengths, in units of the recent roughness."""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from torch_pyramid.live import fits
from torch_pyramid.live.fits import MOST_DELAY, SCALES, WINDOW

# The network may change its mind about this many of the newest samples.
REVISED = 6


class Seen(NamedTuple):
    """A window: `samples` `(..., c, W)`; 1 where they are `present`, and their `paces`, `(..., W)`.

    A missing sample repeats the one before. `unit` is a squared length, `(..., 1)`.
    """

    samples: Tensor
    present: Tensor
    paces: Tensor
    unit: Tensor


class Fitted(NamedTuple):
    """For each of D delays: what `fits.fit` gives, the step to the sample read, and features."""

    values: Tensor
    slopes: Tensor
    pace: Tensor
    features: Tensor


class Memory(NamedTuple):
    """What one step leaves for the next. Each has M streams on its first axis."""

    trust: Tensor
    judging: Tensor
    mixing: Tensor
    estimates: Tensor


class _Recurrent(nn.Module):
    """The weights of an `nn.GRU`, for one step at a time or for whole clips."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        weights: list[Any] = list(nn.GRU(inputs, width).parameters())
        self.weight_ih_l0, self.weight_hh_l0, self.bias_ih_l0, self.bias_hh_l0 = weights

    def forward(self, x: Tensor, hidden: Tensor) -> Tensor:
        return torch.gru_cell(
            x, hidden, self.weight_ih_l0, self.weight_hh_l0, self.bias_ih_l0, self.bias_hh_l0
        )

    def over_clips(self, x: Tensor) -> Tensor:
        first = x.new_zeros(1, len(x), self.weight_hh_l0.shape[1])
        weights = tuple(self.parameters())
        options: Any = {"has_biases": True, "num_layers": 1, "dropout": 0.0, "bidirectional": False}
        return torch.gru(x, first, weights, train=True, batch_first=True, **options)[0]


class LiveNetwork(nn.Module):
    """One GRU says how far to trust each sample. Another mixes fits to the trusted ones.

    The estimate is a mean of that mix and of the estimate before, carried on by a mix of slopes.
    `forward` is one step. `over_clips` gives the same for whole clips at once, for training.
    """

    kernels: Tensor
    bending: Tensor
    fading: Tensor
    recency: Tensor
    stillness: Tensor

    def __init__(self, width: int = 48) -> None:
        super().__init__()
        scales, self.width, self.revised = len(SCALES), width, REVISED
        self.sample_probes = nn.Parameter(_sample_probes())
        self.fit_probes = nn.Parameter(_fit_probes())
        seen = self.sample_probes.shape[1] + 2 + 2 * REVISED
        fitted = self.fit_probes.shape[1] + scales
        self.judge = _Recurrent(seen, width)
        self.verdict = nn.Linear(width + seen, REVISED)
        self.mixer = _Recurrent(width + fitted, width)
        self.delays = nn.Parameter(torch.zeros(MOST_DELAY + 1, 2 * width))
        self.from_state = nn.Linear(width, 2 * width)
        self.from_fits = nn.Linear(fitted, 2 * width, bias=False)
        self.head = nn.Linear(2 * width, 4 * scales + 2)
        with torch.no_grad():
            self.verdict.weight.mul_(0.1), self.verdict.bias.fill_(1.0), self.head.weight.mul_(0.1)
        ages, order = torch.arange(WINDOW).float(), torch.arange(3.0 * scales)
        # Strength favours wide fits of low degree, and the estimate before.
        stillness = torch.cat(
            [order % scales - order // scales, torch.zeros(scales + 1), torch.ones(1)]
        )
        recent = (-(ages - ages[: MOST_DELAY + 1, None]).abs() / 3).exp()
        recent = recent / recent.sum(1, keepdim=True)
        before = nn.functional.pad(recent, [1, -1])
        constants = {
            "kernels": fits.kernels(),
            "bending": torch.eye(WINDOW).diff(n=2),
            "fading": (-ages[:-2] / 12).exp(),
            "recency": torch.stack([recent, before, torch.eye(WINDOW)[: MOST_DELAY + 1]], 1),
            "stillness": stillness,
        }
        for name, values in constants.items():
            self.register_buffer(name, values, persistent=False)

    def forward(
        self,
        samples: Tensor,
        present: Tensor,
        spans: Tensor,
        memory: Memory,
        delay: int,
        boldness: float,
    ) -> Memory:
        """For M windows. `boldness` is the logarithm of the strength."""
        seen, features = self.look(samples, present, spans)
        judging = self.judge(features, memory.judging)
        trust = torch.cat(
            [self.trust(judging, features), memory.trust[:, self.revised - 1 : -1]], -1
        )
        fitted = self.fit(seen, trust, delay)
        mixing = self.mixer(torch.cat([judging, fitted.features[:, 0]], -1), memory.mixing)
        kept, added = self.mix(seen, fitted, mixing, delay, boldness)
        return Memory(trust, judging, mixing, added.addcmul(kept, memory.estimates))

    def over_clips(self, samples: Tensor, present: Tensor, spans: Tensor, delay: int) -> Tensor:
        """From `(M, c, T)`, `(M, T)` and `(M, T)` to the estimates `(M, T, D, c)`."""
        start = samples[..., :1]
        windows = _windows(samples - start, WINDOW).transpose(1, 2)
        origins = windows[..., :1].detach()  # near the samples, which keeps float32's digits
        seen, features = self.look(
            windows - origins, _windows(present, WINDOW), _windows(spans, WINDOW)
        )
        judging = self.judge.over_clips(features)
        newest = self.trust(judging, features)
        trust = torch.cat([newest[..., :-1], _windows(newest[..., -1], WINDOW - REVISED + 1)], -1)
        fitted = self.fit(seen, trust, delay)
        mixing = self.mixer.over_clips(torch.cat([judging, fitted.features[:, :, 0]], -1))
        kept, added = self.mix(seen, fitted, mixing, delay, 0.0)
        added = added + (1 - kept) * origins.mT
        # Each round doubles the number of steps that every estimate has taken in.
        for doubling in range((samples.shape[-1] - 1).bit_length()):
            padding = [0, 0, 0, 0, 1 << doubling, -(1 << doubling)]
            added = added + kept * nn.functional.pad(added, padding)
            kept = kept * nn.functional.pad(kept, padding)
        return added + start.mT.unsqueeze(1)

    def look(self, samples: Tensor, present: Tensor, spans: Tensor) -> tuple[Seen, Tensor]:
        energies = _energies(samples, self.sample_probes)
        bends = (samples @ self.bending).square().sum(-2)
        weights = present[..., :-2] * self.fading
        # A mean of low powers, which an outlier moves little.
        roots = ((bends + 1e-24).sqrt().sqrt() * weights).sum(-1, keepdim=True)
        unit = (roots / (weights.sum(-1, keepdim=True) + 1e-6)).square().square()
        unit = unit.add(torch.cat([energies, bends], -1).sum(-1, keepdim=True), alpha=1e-8) + 1e-24
        paces, last = fits.paces(spans), self.revised
        features = [
            _squashed(energies, unit),
            nn.functional.linear(present, self.recency[0, :2]),
            present[..., :last],
            paces[..., :last].log(),
        ]
        return Seen(samples, present, paces, unit), torch.cat(features, -1)

    def trust(self, judging: Tensor, features: Tensor) -> Tensor:
        return (3 * self.verdict(torch.cat([judging, features], -1))).sigmoid()

    def fit(self, seen: Seen, trust: Tensor, delay: int) -> Fitted:
        ages = seen.paces.cumsum(-1) - seen.paces
        times = _both(ages, delay, -1).unsqueeze(-1) - ages.unsqueeze(-2)
        weights = (trust * seen.present + 1e-12)[..., None, None, :] * _both(self.kernels, delay, 0)
        samples = seen.samples.unsqueeze(-3).expand(list(times.shape[:-1]) + [-1, -1])
        values, slopes, totals = fits.fit(samples, weights, times.unsqueeze(-2))
        energies = _energies(torch.cat([values, samples[..., :2]], -1), self.fit_probes)
        features = torch.cat([_squashed(energies, seen.unit.unsqueeze(-1)), totals.log1p()], -1)
        return Fitted(values, slopes, _both(seen.paces, delay, -1).unsqueeze(-1), features)

    def mix(
        self, seen: Seen, fitted: Fitted, mixing: Tensor, delay: int, boldness: float
    ) -> tuple[Tensor, Tensor]:
        """An estimate is the first result times the one before, plus the second."""
        hidden = self.from_state(mixing).unsqueeze(-2) + self.from_fits(fitted.features)
        logits = self.head((hidden + _both(self.delays, delay, 0)).relu())
        logits = logits if boldness == 0 else logits.add(self.stillness, alpha=boldness)
        scales = fitted.slopes.shape[-1]
        of_values, of_slopes, of_memory = logits.split([3 * scales, scales + 1, 1], -1)
        value = (fitted.values * of_values.softmax(-1).unsqueeze(-2)).sum(-1)
        slope = (fitted.slopes * of_slopes.softmax(-1)[..., None, :-1]).sum(-1)
        # As samples stay away, fits and slopes lose their say. Then the first new sample has all.
        nearness = _both(self.recency, delay, 0)
        masses = nn.functional.linear(seen.present, nearness.flatten(0, 1))
        fresh, known, is_there = masses.unflatten(-1, (-1, 3)).split([1, 1, 1], -1)
        kept = (0.003 - 0.003 * is_there).addcmul(of_memory.clamp(-20, 4).exp(), known)
        kept = kept / kept.addcmul(fresh, fresh)
        return kept, torch.lerp(value, slope * fitted.pace * fresh, kept)


def _both(values: Tensor, delay: int, axis: int) -> Tensor:
    """Those for no delay and for this one, on the first or the last axis. D is 1 or 2."""
    stop, step = delay + 1, max(delay, 1)
    return values[:stop:step] if axis == 0 else values[..., :stop:step]


def _windows(values: Tensor, size: int) -> Tensor:
    """From `(..., T)` to `(..., T, size)`, with zeros before the start."""
    return nn.functional.pad(values, [size - 1, 0]).unfold(-1, size, 1).flip(-1)


def _energies(vectors: Tensor, probes: Tensor) -> Tensor:
    """The squared lengths of combinations whose weights sum to 0, so that no origin matters."""
    return (vectors @ (probes - probes.mean(0))).square().sum(-2)


def _squashed(energies: Tensor, unit: Tensor) -> Tensor:
    return 0.3 * (energies / unit + 0.01).log()


def _sample_probes() -> Tensor:
    """To start with: the ways from the newest sample to older ones, and to their lines."""
    at = torch.eye(WINDOW)
    ways = [at[0] - at[k] for k in (1, 2, 3, 4, 6, 9, 14, 22)]
    bends = [at[0] - 2 * at[k] + at[2 * k] for k in (1, 2, 4, 8)]
    over = [at[0] - (k + 1) * at[k] + k * at[k + 1] for k in (2, 3)]
    means = [at[0] - at[1:k].mean(0) for k in (5, 12)] + [
        at[:k].mean(0) - at[k : 2 * k].mean(0) for k in (3, 8)
    ]
    return torch.stack(
        [*ways, *bends, *over, *means, at[:4].T @ torch.tensor([1.0, -3, 3, -1]), at[1] - at[2]], 1
    )


def _fit_probes() -> Tensor:
    """To start with: the details between scales and between degrees, and the newest residuals."""
    scales = len(SCALES)
    at = torch.eye(3 * scales + 2)
    finer = [at[k] - at[k + 1] for k in range(3 * scales) if k % scales < scales - 1]
    degrees = [at[k] - at[k + scales] for k in range(2 * scales) if k % scales > 0]
    residuals = [at[-2] - at[k] for k in (2, 4, scales + 2, scales + 4, 2 * scales + 3)]
    return torch.stack([*finer, *degrees, *residuals], 1)
