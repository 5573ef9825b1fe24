"""Read and write recordings: TUM, KITTI, EuRoC, BVH, .npy, .npz, and CSV or TSV logs."""

from torch_pyramid.io.files import read, write
from torch_pyramid.io.recording import FileFormatError, Recording

__all__ = ["FileFormatError", "Recording", "read", "write"]
