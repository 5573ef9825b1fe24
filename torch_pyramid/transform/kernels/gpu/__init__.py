"""The tangent-mean pyramid as Warp kernels, with one thread for each sample of the result.

The same source runs on CUDA and, for tests, on the CPU. Warp writes the adjoints.
"""
