"""The tangent-mean pyramid as Numba loops over one sequence, with hand-written adjoints.

A sequence is held as *rows*, `(components, samples)`, so that all its levels stay in the cache and
inner loops vectorise over time. An *adjoint* turns the gradient of a function's result into those
of its arguments. This package knows nothing of torch, and `transform.reference` is its oracle.
"""
