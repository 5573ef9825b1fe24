"""Train denoisers and live filters with Lightning."""

from torch_pyramid.training.data import MotionData
from torch_pyramid.training.denoiser import DenoiserModule
from torch_pyramid.training.live.module import LiveModule
from torch_pyramid.training.skeleton_data import SkeletonData
from torch_pyramid.training.synthetic import generate_motion

__all__ = ["DenoiserModule", "LiveModule", "MotionData", "SkeletonData", "generate_motion"]
