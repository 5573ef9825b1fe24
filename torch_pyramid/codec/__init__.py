"""Lossy compression with a bound on the error of every sample."""

from torch_pyramid.codec.container import CodecError
from torch_pyramid.codec.sequences import decode, encode

__all__ = ["CodecError", "decode", "encode"]
