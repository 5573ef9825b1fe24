"""Read and write recordings: tables, BVH, arrays, SMPL, OpenSim and ROS bags.

Each format has a folder. Its reader gives a `Recording` with a `Source`, which writes it back.
"""

from torch_pyramid.io.errors import FileFormatError
from torch_pyramid.io.files import read, write
from torch_pyramid.io.recording import Recording

__all__ = ["FileFormatError", "Recording", "read", "write"]
