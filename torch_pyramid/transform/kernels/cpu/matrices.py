"""Functions of small symmetric matrices, as rows `(n², samples)`, vectorised over the samples."""

import numpy as np

from torch_pyramid.transform.kernels.cpu.decorators import (
    HALF,
    ONE,
    ZERO,
    Real,
    Rows,
    compiled,
    inlined,
)
from torch_pyramid.transform.kernels.cpu.rows import empty, zeros

LOG, EXP, SQRT, RSQRT = range(4)


@inlined
def side(matrices: Rows) -> int:
    return int(np.sqrt(len(matrices)) + 0.5)


@compiled
def symmetric(matrices: Rows) -> Rows:
    n, out = side(matrices), empty(len(matrices), matrices.shape[1], matrices)
    for r in range(n):
        for c in range(n):
            target, upper, lower = out[r * n + c], matrices[r * n + c], matrices[c * n + r]
            for i in range(len(target)):
                target[i] = HALF * (upper[i] + lower[i])
    return out


@compiled
def product(left: Rows, right: Rows, transpose_left: bool, transpose_right: bool) -> Rows:
    n, out = side(left), zeros(len(left), left.shape[1], left)
    for r in range(n):
        for c in range(n):
            for k in range(n):
                a = np.uintp(k * n + r if transpose_left else r * n + k)
                b = np.uintp(c * n + k if transpose_right else k * n + c)
                target = np.uintp(r * n + c)
                for i in range(left.shape[1]):
                    out[target, i] += left[a, i] * right[b, i]
    return out


@compiled
def sandwich(outer: Rows, inner: Rows, transposed: bool) -> Rows:
    """`outer · inner · outerᵀ`, or `outerᵀ · inner · outer`."""
    half = product(outer, inner, transposed, False)
    return symmetric(product(half, outer, False, not transposed))


@compiled
def _rotate(rows: Rows, p: int, q: int, turns: Rows) -> None:
    first, second = np.uintp(p), np.uintp(q)
    for i in range(rows.shape[1]):
        a, b, cosine, sine = rows[first, i], rows[second, i], turns[0, i], turns[1, i]
        rows[first, i], rows[second, i] = cosine * a - sine * b, sine * a + cosine * b


@compiled
def _annihilate(top: Rows, corner: Rows, bottom: Rows, turns: Rows) -> bool:
    """Diagonalise each `[[top, corner], [corner, bottom]]`. Returns whether any had to turn."""
    turned = False
    for i in range(len(top)):
        gap, entry = HALF * (bottom[i] - top[i]), corner[i]
        size = min(abs(top[i]), abs(bottom[i]))
        matters = abs(entry) > 5e-17 * size
        scale = ONE / (abs(gap) + abs(entry))  # so that no square overflows
        u, v = abs(gap) * scale, entry * scale
        tangent = (v if gap >= ZERO else -v) / (u + np.sqrt(u * u + v * v))
        tangent = tangent if matters & (scale < np.inf) else ZERO
        cosine = ONE / np.sqrt(ONE + tangent * tangent)
        turns[0, i], turns[1, i] = cosine, tangent * cosine
        top[i], corner[i], bottom[i] = top[i] - tangent * entry, ZERO, bottom[i] + tangent * entry
        turned |= matters
    return turned


@compiled
def eigh(matrices: Rows) -> tuple[Rows, Rows]:
    """Eigenvalues `(n, samples)` in no order, and eigenvectors as columns, by Jacobi's method."""
    n, count = side(matrices), matrices.shape[1]
    upper, vectors, turns = (
        symmetric(matrices),
        zeros(n * n, count, matrices),
        empty(2, count, matrices),
    )
    for k in range(n):
        for i in range(count):
            vectors[k * n + k, i] = ONE
    for _ in range(30):
        turned = False
        for p in range(n):
            for q in range(p + 1, n):
                if not _annihilate(upper[p * n + p], upper[p * n + q], upper[q * n + q], turns):
                    continue
                turned = True
                for k in range(n):
                    _rotate(vectors, k * n + p, k * n + q, turns)
                    if k != p and k != q:
                        _rotate(upper, min(k, p) * n + max(k, p), min(k, q) * n + max(k, q), turns)
        if not turned:
            break
    values = empty(n, count, matrices)
    for k in range(n):
        for i in range(count):
            values[k, i] = upper[k * n + k, i]
    return values, vectors


@compiled
def _keep_positive(values: Rows) -> None:
    """Rounding can push the eigenvalue of an ill-conditioned matrix through zero."""
    for i in range(values.shape[1]):
        largest = values[0, i]
        for k in range(1, len(values)):
            largest = max(largest, values[k, i])
        for k in range(len(values)):
            values[k, i] = 1e-18 * largest if values[k, i] <= 0 else values[k, i]


@compiled
def function(matrices: Rows, kind: int) -> Rows:
    """The matrix `LOG`, `EXP`, `SQRT` or `RSQRT`."""
    values, vectors = eigh(matrices)
    n, count = values.shape
    if kind != EXP:
        _keep_positive(values)
    scaled = empty(n * n, count, matrices)
    for k in range(n):
        row = values[k]
        if kind <= EXP:
            for i in range(count):
                row[i] = np.log(row[i]) if kind == LOG else np.exp(row[i])
        else:
            for i in range(count):
                row[i] = np.sqrt(row[i]) if kind == SQRT else ONE / np.sqrt(row[i])
        for r in range(n):
            for i in range(count):
                scaled[np.uintp(r * n + k), i] = vectors[np.uintp(r * n + k), i] * row[i]
    return symmetric(product(scaled, vectors, False, True))


@inlined
def _slope(a: Real, b: Real, kind: int) -> Real:
    """`(f(a) - f(b)) / (a - b)` without cancellation."""
    low, gap = min(a, b), np.float64(abs(a - b))
    if kind == EXP:
        return -np.exp(low + gap) * np.expm1(-gap - 1e-30) / (gap + 1e-30)
    if kind == LOG:
        return np.log1p(gap / low + 1e-30) / (gap + 1e-30 * low)
    slope = 1.0 / (np.sqrt(a) + np.sqrt(b))
    return slope if kind == SQRT else -slope / np.sqrt(a) / np.sqrt(b)


@compiled
def function_adjoint(matrices: Rows, kind: int, back: Rows) -> Rows:
    """The Daleckii-Krein formula, which stays finite at repeated eigenvalues."""
    values, vectors = eigh(matrices)
    n, count = values.shape
    if kind != EXP:
        _keep_positive(values)
    turned = sandwich(vectors, back, True)
    for r in range(n):
        for c in range(r + 1):
            for i in range(count):
                turned[r * n + c, i] *= _slope(values[r, i], values[c, i], kind)
                turned[c * n + r, i] = turned[r * n + c, i]
    return sandwich(vectors, turned, False)
