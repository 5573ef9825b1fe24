"""Train denoisers with Lightning."""

from torch_pyramid.training.data import MotionData
from torch_pyramid.training.module import DenoiserModule
from torch_pyramid.training.synthetic import generate_motion

__all__ = ["DenoiserModule", "MotionData", "generate_motion"]
