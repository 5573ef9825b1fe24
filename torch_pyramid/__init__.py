"""Wavelet-like pyramids for sequences of rotations, poses, directions and covariances."""

import lazy_loader

import torch_pyramid.transform.pyramid  # noqa: F401 (`torch.load` must know a stored Pyramid)

__version__ = "0.2.0"
# The stub lists the public names. Each loads on first use, so nobody waits for Lightning in vain.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
