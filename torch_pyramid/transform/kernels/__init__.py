"""The fast paths: Numba loops in `cpu/`, and Warp kernels in `gpu/`.

`operators` hides them from autograd and the compiler, and `choice` says which serves a call.
"""
