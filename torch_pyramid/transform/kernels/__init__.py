"""The fast paths: Numba loops in `cpu/`, and Warp kernels in `gpu/`.

`operators` and `gradients` hide them from torch, and `choice` says which serves a call.
"""
