"""Analysis, synthesis and their adjoints, for one group of sequences after another."""

from typing import Any, NamedTuple

from torch_pyramid.transform.kernels.cpu.arrays import add_padding, load, store
from torch_pyramid.transform.kernels.cpu.boundary import Window
from torch_pyramid.transform.kernels.cpu.decorators import ONE, Rows, inlined, pasted
from torch_pyramid.transform.kernels.cpu.rows import (
    add_samples,
    all_finite,
    alternate,
    evens,
    rounded,
    samples,
    zeros,
)
from torch_pyramid.transform.kernels.cpu.threads import claim, report, start
from torch_pyramid.transform.spec import STRAYED, SUSPECT

Parts = tuple[Rows, ...]


class Scheme(NamedTuple):
    """The windows of γ and α as `(start, size, step)`. γ may slide over the even samples alone."""

    levels: int
    down: tuple[int, int, int]
    up: tuple[int, int, int]
    boundary: int
    on_evens: bool
    stationary: bool
    may_stray: bool


class Job(NamedTuple):
    """One call's work. For an adjoint, `x` or `parts` hold the gradient of the result.

    `parts` are the coarse points and then each level's details, maybe followed by unused arrays. A
    row of `groups` is `(first, stop, length)`: those `sequences` go side by side, and are so long.
    The groups are dealt out in turn to the `shares`.
    """

    scheme: Scheme
    sequences: Rows
    groups: Rows
    shares: int
    x: Rows
    parts: Parts
    gamma: Rows
    alpha: Rows


@inlined
def _count(scheme: Scheme, length: int, level: int) -> int:
    """The samples of a level, where 0 is the coarse curve."""
    halvings = 0 if scheme.stationary else scheme.levels - level
    return (length + (1 << halvings) - 1) >> halvings


@inlined
def _down(scheme: Scheme, level: int, lanes: int) -> Window:
    """From a level to the one below."""
    first, size, step = scheme.down
    dilation = 1 << (scheme.levels - level) if scheme.stationary else 1
    return Window(first, size, step, dilation, scheme.boundary, lanes)


@inlined
def _up(scheme: Scheme, lanes: int) -> Window:
    first, size, step = scheme.up
    return Window(first, size, step, 1, scheme.boundary, lanes)


@pasted
def _coarsen(space: Any, scheme: Scheme, points: Rows, gamma: Rows, lanes: int) -> list[Rows]:
    """The curve at every level, from `points` itself to the coarsest."""
    curves = [points]
    for level in range(scheme.levels, 0, -1):
        given = evens(curves[-1], lanes) if scheme.on_evens else curves[-1]
        weights = gamma[level - 1 : level]
        curves.append(space.averages(given, weights, _down(scheme, level, lanes))[1])
    return curves


@pasted
def _predict(space: Any, scheme: Scheme, coarse: Rows, alpha: Rows, count: int, lanes: int) -> Rows:
    predicted = coarse
    if not scheme.stationary:
        even, odd = space.averages(coarse, alpha, _up(scheme, lanes))
        predicted = alternate(even, odd, count, lanes)
    return predicted


@pasted
def _predict_adjoint(
    space: Any, scheme: Scheme, coarse: Rows, alpha: Rows, back: Rows, to_coarse: Rows, lanes: int
) -> None:
    if scheme.stationary:
        add_samples(to_coarse, 0, 1, back, ONE, lanes)
    else:
        phases = evens(back, lanes), samples(back, 1, 2, coarse.shape[1] // lanes, lanes)
        space.averages_adjoint(coarse, alpha, _up(scheme, lanes), phases, to_coarse, alpha[0][:0])


@pasted
def _analyse(space: Any, job: Job, share: int, validate: bool, rounding: float) -> int:
    """Fill `parts`. Returns the report of a `Backend`."""
    scheme, sequences, groups, shares, x, parts, gamma, alpha = job
    levels, doubtful, strayed = scheme.levels, False, False
    for g in range(share, len(groups), shares):
        group, length = sequences[groups[g, 0] : groups[g, 1]], groups[g, 2]
        given, lanes = load(x, group, length), len(group)
        doubtful |= validate and space.is_doubtful(given)
        curves = _coarsen(space, scheme, space.pack(given), gamma, lanes)
        if validate and scheme.may_stray:
            period, count = 1 if scheme.stationary else 1 << levels, _count(scheme, length, 0)
            strayed |= space.any_far(samples(curves[0], 0, period, count, lanes), curves[levels])
        coarse = rounded(space.unpack(curves[levels]), rounding)
        doubtful |= validate and space.is_doubtful(coarse)
        store(parts[0], group, coarse, True)
        # Predict from the very points that synthesis will compute.
        current = space.pack(coarse)
        for level in range(1, levels + 1):
            count = _count(scheme, length, level)
            predicted = _predict(space, scheme, current, alpha, count, lanes)
            detail = space.reframe(predicted, space.log(predicted, curves[levels - level]), 1)
            detail = rounded(detail, rounding)
            store(parts[level], group, detail, False)
            if level < levels:
                current = space.exp(predicted, space.reframe(predicted, detail, -1))
            else:  # NaN, from the input or from any level, ends up here
                doubtful |= validate and not all_finite(detail)
    return SUSPECT * doubtful | STRAYED * strayed


@pasted
def _synthesise(space: Any, job: Job, share: int, validate: bool) -> int:
    """Fill `x`. Returns as `_analyse` does."""
    scheme, sequences, groups, shares, x, parts, _, alpha = job
    doubtful = False
    for g in range(share, len(groups), shares):
        group, length = sequences[groups[g, 0] : groups[g, 1]], groups[g, 2]
        coarse, lanes = load(parts[0], group, _count(scheme, length, 0)), len(group)
        doubtful |= validate and space.is_doubtful(coarse)
        points = space.pack(coarse)
        for level in range(1, scheme.levels + 1):
            count = _count(scheme, length, level)
            predicted = _predict(space, scheme, points, alpha, count, lanes)
            detail = load(parts[level], group, count)
            points = space.exp(predicted, space.reframe(predicted, detail, -1))
        doubtful |= validate and not all_finite(points)
        space.make_continuous(points, lanes)
        store(x, group, space.unpack(points), True)
    return SUSPECT * doubtful


@pasted
def _analyse_adjoint(space: Any, job: Job, share: int, to_x: Rows, to_gamma: Rows) -> None:
    """Fill `to_x`, and `to_gamma` unless its rows are empty."""
    scheme, sequences, groups, shares, x, backs, gamma, alpha = job
    levels = scheme.levels
    to_gamma[:] = 0
    for g in range(share, len(groups), shares):
        group, length = sequences[groups[g, 0] : groups[g, 1]], groups[g, 2]
        given, lanes = load(x, group, length), len(group)
        curves = _coarsen(space, scheme, space.pack(given), gamma, lanes)
        coarse, back = curves[levels], load(backs[0], group, _count(scheme, length, 0))
        back = space.unpack_adjoint(coarse, add_padding(back, backs[0], group))
        for level in range(1, levels + 1):
            finer, count = curves[levels - level], _count(scheme, length, level)
            predicted = _predict(space, scheme, coarse, alpha, count, lanes)
            way, to_detail = space.log(predicted, finer), load(backs[level], group, count)
            to_way = space.reframe(predicted, to_detail, -1)
            to_predicted, to_finer = space.log_adjoint(predicted, finer, way, to_way)
            space.reframe_adjoint(predicted, way, 1, to_detail, to_predicted)
            _predict_adjoint(space, scheme, coarse, alpha, to_predicted, back, lanes)
            source = evens(finer, lanes) if scheme.on_evens else finer
            to_source = zeros(len(back), source.shape[1], back)
            taps, window = gamma[level - 1 : level], _down(scheme, level, lanes)
            to_taps = to_gamma[level - 1]
            space.averages_adjoint(source, taps, window, (back, back), to_source, to_taps)
            add_samples(to_finer, 0, 1 + scheme.on_evens, to_source, ONE, lanes)
            coarse, back = finer, to_finer
        store(to_x, group, space.pack_adjoint(given, back), False)


@pasted
def _synthesise_adjoint(space: Any, job: Job, share: int, to_parts: Parts) -> None:
    """Fill `to_parts`."""
    scheme, sequences, groups, shares, back_x, parts, _, alpha = job
    for g in range(share, len(groups), shares):
        group, length = sequences[groups[g, 0] : groups[g, 1]], groups[g, 2]
        coarse, lanes = load(parts[0], group, _count(scheme, length, 0)), len(group)
        points, steps = space.pack(coarse), []
        for level in range(1, scheme.levels + 1):
            count = _count(scheme, length, level)
            predicted = _predict(space, scheme, points, alpha, count, lanes)
            detail = load(parts[level], group, count)
            steps.append((points, predicted, detail))
            points = space.exp(predicted, space.reframe(predicted, detail, -1))
        space.make_continuous(points, lanes)
        back = add_padding(load(back_x, group, length), back_x, group)
        back = space.unpack_adjoint(points, back)
        for level in range(scheme.levels, 0, -1):
            points, predicted, detail = steps[level - 1]
            way = space.reframe(predicted, detail, -1)
            to_predicted, to_way = space.exp_adjoint(predicted, way, back)
            space.reframe_adjoint(predicted, detail, -1, to_way, to_predicted)
            store(to_parts[level], group, space.reframe(predicted, to_way, 1), False)
            back = zeros(len(detail), points.shape[1], detail)
            _predict_adjoint(space, scheme, points, alpha, to_predicted, back, lanes)
        store(to_parts[0], group, space.pack_adjoint(coarse, back), False)


# Both ways share an entry, since Numba compiles all that an entry calls once more with it.
def transform(
    team: Rows, space: Any, job: Job, inverse: bool, validate: bool, rounding: float
) -> None:
    """Analysis, or synthesis if `inverse`, which takes any rows for γ."""
    start(team)
    for share in range(job.shares):
        if not claim(team, share):
            continue
        if inverse:
            found = _synthesise(space, job, share, validate)
        else:
            found = _analyse(space, job, share, validate, rounding)
        report(team, share, found)


def adjoint(
    team: Rows, space: Any, job: Job, inverse: bool, results: Parts, to_gamma: Rows
) -> None:
    """Of `transform`. Fills `results` with the gradients of its input, and each share's of γ."""
    start(team)
    for share in range(job.shares):
        if not claim(team, share):
            continue
        if inverse:
            _synthesise_adjoint(space, job, share, results)
        else:
            _analyse_adjoint(space, job, share, results[0], to_gamma[share])
        report(team, share, 0)
