"""Covariances in the log-Euclidean metric, against SciPy, and wherever a manifold is named."""

import numpy as np
import pytest
import torch
from scipy.linalg import logm

from tests.helpers import noisy_pair
from torch_pyramid import (
    LearnedDenoiser,
    PseudoReversePyramid,
    PyramidLoss,
    Trajectory,
    codec,
    denoise,
    ops,
    plotting,
    resample,
)  # fmt: skip
from torch_pyramid.training import DenoiserModule, MotionData


def logs(x):
    flat = [logm(matrix).real for matrix in x.detach().double().reshape(-1, 3, 3).numpy()]
    return torch.from_numpy(np.array(flat)).reshape(x.shape)


@pytest.mark.parametrize("stationary", [False, True])
def test_it_is_the_flat_pyramid_of_scipys_logarithms(stationary):
    x, lengths = noisy_pair("spd", 2, 30)[0], torch.tensor([30, 17])
    layer = PseudoReversePyramid("spd_log", stationary=stationary)
    ours = layer(x, lengths)
    flat = PseudoReversePyramid("euclidean", boundary="reflect", stationary=stationary)(
        logs(x).flatten(2), lengths
    )
    for own, expected in zip(
        [logs(ours.coarse), *ours.details], [flat.coarse, *flat.details], strict=True
    ):
        torch.testing.assert_close(own.flatten(2), expected, atol=1e-10, rtol=0)
    torch.testing.assert_close(layer.synthesis(ours)[0], x[0], atol=1e-12, rtol=0)
    torch.testing.assert_close(torch.jit.script(layer)(x, lengths).details, ours.details)
    torch.testing.assert_close(ops.detail_norms(ours), ops.detail_norms(flat))


def test_gradients_at_repeated_eigenvalues():
    layer, x = PseudoReversePyramid("spd_log", levels=1), torch.eye(3).double().repeat(4, 1, 1)
    x[2, 0, 0] = 2

    def edited(x):
        return layer.synthesis(ops.drop_even(layer((x + x.mT) / 2)))

    assert torch.autograd.gradcheck(edited, [x.requires_grad_()])
    assert torch.autograd.gradgradcheck(edited, [x], fast_mode=True)


def test_float32_agrees_with_float64_at_a_high_condition():
    turns = noisy_pair("so3", 40)[0]
    x = (turns @ torch.diag(torch.tensor([1, 1e-2, 1e-4]).double()) @ turns.mT).float()
    layer = PseudoReversePyramid("spd_log")
    for single, double in zip(layer(x).details, layer(x.double()).details, strict=True):
        assert (single - double).norm() < 0.01 * double.norm()
    assert (layer.synthesis(layer(x)) - x).abs().max() < 1e-5


def test_all_that_names_a_manifold_takes_it():
    noisy, clean = noisy_pair("spd", 120)
    assert (logs(denoise(noisy, "spd_log")) - logs(clean)).std() < 0.6 * (
        logs(noisy) - logs(clean)
    ).std()
    back = codec.decode(codec.encode(noisy, "spd_log", max_distance=0.01))
    assert (logs(back) - logs(noisy)).flatten(1).norm(dim=1).max() <= 0.01
    torch.testing.assert_close(resample(noisy, "spd_log", range(120), range(120)), noisy)
    torch.testing.assert_close(Trajectory(noisy, "spd_log")(), noisy)
    torch.testing.assert_close(ops.upsample(noisy, "spd_log")[::2], noisy)
    assert PyramidLoss("spd_log")(clean, clean) == 0 < PyramidLoss("spd_log")(noisy, clean)
    layer = PseudoReversePyramid("spd_log", mask="four_point")
    torch.testing.assert_close(
        layer.from_coefficients(layer.coefficients(noisy, clean[0]), clean[0]), noisy
    )
    assert plotting.plot_details(layer(noisy)).axes
    assert plotting.plot_approximations(layer.approximations(layer(noisy)), "spd_log").axes
    assert plotting.plot_error(noisy, clean, "spd_log").axes
    assert LearnedDenoiser("spd_log", network="kernels", levels=2, width=8)(noisy).isfinite().all()
    data = MotionData("spd_log", window=64, batch_size=16, realistic=0.5, varied=0.5)
    data.setup()
    assert DenoiserModule("spd_log", width=8).loss(next(iter(data.train_dataloader()))).isfinite()
