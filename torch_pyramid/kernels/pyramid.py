"""Analysis, synthesis and their adjoints, one sequence at a time.

Users' arrays are `(outer, T, inner, components)`, and sequence s is `[s // inner, :, s % inner]`.
`parts` are the coarse points and then each level's details, maybe followed by unused arrays.
Every function works on the sequences `first..stop`, whose finest levels have the given `lengths`.
With `on_evens`, γ slides over the even samples alone.
"""

from typing import Any

from torch_pyramid.kernels.boundary import Window
from torch_pyramid.kernels.compiling import ONE, Rows, compiled, entry_point, inlined, pasted
from torch_pyramid.kernels.rows import (
    add_columns,
    all_finite,
    alternate,
    evens,
    load,
    load_repeated,
    store,
    zeros,
)

Parts = tuple[Rows, ...]


@inlined
def _halved(count: int, times: int) -> int:
    return (count + (1 << times) - 1) >> times


@pasted
def _coarsen(space: Any, points: Rows, gamma: Rows, down: Window, on_evens: bool) -> list[Rows]:
    """The sequence at every level, from `points` itself to the coarsest."""
    sequences = [points]
    for level in range(len(gamma) - 1, -1, -1):
        samples = evens(sequences[-1]) if on_evens else sequences[-1]
        sequences.append(space.averages(samples, gamma[level : level + 1], down)[1])
    return sequences


@pasted
def _refine(space: Any, coarse: Rows, alpha: Rows, up: Window, count: int) -> Rows:
    even, odd = space.averages(coarse, alpha, up)
    return alternate(even, odd, count)


@compiled
def _phases(back: Rows) -> tuple[Rows, Rows]:
    """The adjoint of `alternate`."""
    height, count = back.shape
    odd = zeros(height, _halved(count, 1), back)
    for k in range(height):
        for i in range(count // 2):
            odd[k, i] = back[k, 2 * i + 1]
    return evens(back), odd


@entry_point
def analyse(
    space: Any, x: Rows, parts: Parts, gamma: Rows, alpha: Rows, down: Window, up: Window,
    on_evens: bool, lengths: Rows, validate: bool, first: int, stop: int,
) -> bool:  # fmt: skip
    """Fill `parts`. Returns whether `validate` is set and the input needs a closer look."""
    levels, doubtful = len(gamma), False
    for s in range(first, stop):
        samples = load(x, s, lengths[s])
        if validate and (not all_finite(samples) or space.is_doubtful(samples)):
            doubtful = True
        sequences = _coarsen(space, space.pack(samples), gamma, down, on_evens)
        coarse = space.unpack(sequences[levels])
        store(parts[0], s, coarse, True)
        # Predict from the very points that synthesis will compute.
        current = space.pack(coarse)
        for level in range(1, levels + 1):
            finer = sequences[levels - level]
            predicted = _refine(space, current, alpha, up, finer.shape[1])
            detail = space.reframe(predicted, space.log(predicted, finer), 1)
            store(parts[level], s, detail, False)
            if level < levels:
                current = space.exp(predicted, space.reframe(predicted, detail, -1))
    return doubtful


@entry_point
def synthesise(
    space: Any, x: Rows, parts: Parts, levels: int, alpha: Rows, up: Window,
    lengths: Rows, validate: bool, first: int, stop: int,
) -> bool:  # fmt: skip
    """Fill `x`. Returns as `analyse` does."""
    doubtful = False
    for s in range(first, stop):
        coarse = load(parts[0], s, _halved(lengths[s], levels))
        if validate and (not all_finite(coarse) or space.is_doubtful(coarse)):
            doubtful = True
        points = space.pack(coarse)
        for level in range(1, levels + 1):
            detail = load(parts[level], s, _halved(lengths[s], levels - level))
            if validate and not all_finite(detail):
                doubtful = True
            predicted = _refine(space, points, alpha, up, detail.shape[1])
            points = space.exp(predicted, space.reframe(predicted, detail, -1))
        space.make_continuous(points)
        store(x, s, space.unpack(points), True)
    return doubtful


@entry_point
def analyse_adjoint(
    space: Any, x: Rows, backs: Parts, gamma: Rows, alpha: Rows, down: Window, up: Window,
    on_evens: bool, lengths: Rows, to_x: Rows, to_gamma: Rows, first: int, stop: int,
) -> None:  # fmt: skip
    """Fill `to_x`, and add to `to_gamma` unless its rows are empty. Nothing but x was kept."""
    levels = len(gamma)
    for s in range(first, stop):
        given = load(x, s, lengths[s])
        sequences = _coarsen(space, space.pack(given), gamma, down, on_evens)
        coarse = sequences[levels]
        back = space.unpack_adjoint(coarse, load_repeated(backs[0], s, coarse.shape[1]))
        for level in range(1, levels + 1):
            finer = sequences[levels - level]
            predicted = _refine(space, coarse, alpha, up, finer.shape[1])
            way, to_detail = space.log(predicted, finer), load(backs[level], s, finer.shape[1])
            to_way = space.reframe(predicted, to_detail, -1)
            to_predicted, to_finer = space.log_adjoint(predicted, finer, way, to_way)
            space.reframe_adjoint(predicted, way, 1, to_detail, to_predicted)
            space.averages_adjoint(coarse, alpha, up, _phases(to_predicted), back, to_gamma[0][:0])
            weights, to_weights = gamma[level - 1 : level], to_gamma[level - 1]
            samples = evens(finer) if on_evens else finer
            to_samples = zeros(len(back), samples.shape[1], back)
            space.averages_adjoint(samples, weights, down, (back, back), to_samples, to_weights)
            add_columns(to_finer, 0, 1 + on_evens, to_samples, ONE)
            coarse, back = finer, to_finer
        store(to_x, s, space.pack_adjoint(given, back), False)


@entry_point
def synthesise_adjoint(
    space: Any, back_x: Rows, parts: Parts, levels: int, alpha: Rows, up: Window,
    lengths: Rows, to_parts: Parts, first: int, stop: int,
) -> None:  # fmt: skip
    """Fill `to_parts`."""
    for s in range(first, stop):
        coarse = load(parts[0], s, _halved(lengths[s], levels))
        points, steps = space.pack(coarse), []
        for level in range(1, levels + 1):
            detail = load(parts[level], s, _halved(lengths[s], levels - level))
            predicted = _refine(space, points, alpha, up, detail.shape[1])
            steps.append((points, predicted, detail))
            points = space.exp(predicted, space.reframe(predicted, detail, -1))
        space.make_continuous(points)
        back = space.unpack_adjoint(points, load_repeated(back_x, s, lengths[s]))
        for level in range(levels, 0, -1):
            points, predicted, detail = steps[level - 1]
            way = space.reframe(predicted, detail, -1)
            to_predicted, to_way = space.exp_adjoint(predicted, way, back)
            space.reframe_adjoint(predicted, detail, -1, to_way, to_predicted)
            store(to_parts[level], s, space.reframe(predicted, to_way, 1), False)
            back = zeros(len(detail), points.shape[1], detail)
            space.averages_adjoint(points, alpha, up, _phases(to_predicted), back, alpha[0][:0])
        store(to_parts[0], s, space.pack_adjoint(coarse, back), False)
