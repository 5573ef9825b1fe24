"""The tangent-mean pyramid as Numba loops, with hand-written adjoints.

Sequences of one length go side by side, in *lanes*. Together they are held as *rows*, one for each
component, with sample t of a lane in the column `t · lanes + lane`. So every loop is long enough to
vectorise, however short the sequences, and all levels stay in the cache.

An *adjoint* turns the gradient of a function's result into those of its arguments. Only `compiler`,
`backend` and `threads` know of torch. `transform.reference` is the oracle.
"""
