"""Give back what was removed but repeats. At a low rate, a gait is as rough as noise.

Noise has a smooth spectrum, and a gait has lines. Where lines hold much of what was removed, the
model has taken motion for noise, and so what lies between the lines is given back too.
Rounding makes lines as well, but small ones, and only on motion that bends little between samples.
"""

import torch
from torch import Tensor
from torch.nn import functional

from torch_pyramid.denoising.quantities import window_sum

_WINDOW, _HOP = 128, 32
# A line has this many times the median power of the bins within `_SIDE` of it.
_LINE, _SIDE = 5, 12
# From this share of lines in what was removed, to that at which all of it is given back.
_SOME, _ALL = 0.2, 0.45
_FRAMES = 9
# In energy: the motion's bends over what was removed, within this many doublings of a sample.
_SLOW, _QUICK, _BENDS_NEARBY = 0.3, 0.8, 6
_ROUNDING_DEGREES = 1.5


def repeating_part(removed: Tensor, bends: Tensor, has_angles: bool) -> Tensor:
    """Of quantities `(d, G, N, T)`, which are zero where nothing is known.

    `bends` are the second differences of the cleaned motion. Any angles are the last quantity.
    """
    window = torch.hann_window(_WINDOW, dtype=removed.dtype, device=removed.device)
    padded = functional.pad(removed, [0, _WINDOW]).flatten(0, -2)
    spectra = torch.stft(
        padded, _WINDOW, _HOP, window=window, pad_mode="constant", return_complex=True
    ).unflatten(0, (len(removed), -1))
    power = torch.view_as_real(spectra).square().sum((0, -1)).mT
    around = functional.pad(power, [_SIDE, _SIDE], "reflect").unfold(-1, 2 * _SIDE + 1, 1)
    floor = around.sort(-1).values[..., _SIDE]
    lines, tiny = (power - floor) * (power > _LINE * floor), torch.finfo(power.dtype).tiny
    in_lines, total = (
        functional.avg_pool1d(part.sum(-1)[:, None], _FRAMES, 1, _FRAMES // 2)
        for part in (lines, power)
    )
    rest = ((in_lines / (total + tiny) - _SOME) / (_ALL - _SOME)).clamp(0, 1)
    kept = (
        spectra * torch.maximum((lines / (power + tiny)).mT * (4 * rest).clamp(max=1), rest)
    ).flatten(0, 1)
    result = torch.istft(kept, _WINDOW, _HOP, window=window, length=removed.shape[-1])
    bent, size = (window_sum(part.square().sum(0), _BENDS_NEARBY) for part in (bends, removed))
    is_quick = ((bent / (size + tiny) - _SLOW) / (_QUICK - _SLOW)).clamp(0, 1)
    if has_angles:
        degrees = (size[-1].sqrt() / 2**_BENDS_NEARBY).rad2deg()
        is_quick[-1] = is_quick[-1].maximum((degrees - _ROUNDING_DEGREES).clamp(0, 1))
    return result.reshape(removed.shape) * is_quick
