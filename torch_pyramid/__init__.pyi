from . import codec as codec
from . import io as io
from . import manifolds as manifolds
from . import masks as masks
from . import nn as nn
from . import ops as ops
from . import plotting as plotting
from . import streaming as streaming
from . import theory as theory
from . import training as training
from .denoising.learned import LearnedDenoiser as LearnedDenoiser
from .denoising.loading import load_denoiser as load_denoiser
from .denoising.loading import save_denoiser as save_denoiser
from .denoising.pipeline import denoise as denoise
from .exporting.writing import export as export
from .filters.masks import Mask as Mask
from .filters.reverse import condition_number as condition_number
from .filters.reverse import pseudo_reverse as pseudo_reverse
from .live.filter import LiveFilter as LiveFilter
from .pyramid import Pyramid as Pyramid
from .sampling.resampling import resample as resample
from .trajectory import Trajectory as Trajectory
from .transform.kernels.switch import use_kernels as use_kernels
from .transform.layer import InversePyramid as InversePyramid
from .transform.layer import PseudoReversePyramid as PseudoReversePyramid
from .transform.loss import PyramidLoss as PyramidLoss

__version__: str
