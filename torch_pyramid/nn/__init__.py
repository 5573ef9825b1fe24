"""Blocks for networks on manifold-valued sequences.

Each takes `(batch, channels, T, *point)` of any length, where channels are joints, sensors or
bands. `lengths` `(batch,)` marks padding, and `valid` `(batch, channels, T)` is False where a
sample is hidden. What padding and hidden samples hold counts for nothing, and so does the sign of
a quaternion.
"""

from torch_pyramid.nn.convolution import ManifoldConv1d
from torch_pyramid.nn.features import PyramidFeatures
from torch_pyramid.nn.unet import PyramidUNet

__all__ = ["ManifoldConv1d", "PyramidFeatures", "PyramidUNet"]
