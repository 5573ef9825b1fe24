"""Velocities and accelerations against SciPy, and against differences of the curve itself."""

import numpy as np
import pytest
import torch
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation, RotationSpline

from tests.helpers import NAMED, REPRESENTATIONS, STOCK, from_vectors, manifold_of, smooth
from torch_pyramid import resample
from torch_pyramid.manifolds.geometry import components_last
from torch_pyramid.manifolds.registry import resolve_geometry

TIMES = np.cumsum(np.random.default_rng(0).uniform(0.05, 0.15, 60))
INNER = np.linspace(TIMES[15], TIMES[-15], 71)
CURVE = torch.sin(torch.tensor(TIMES)[:, None] * torch.tensor([1.0, 1.7, 2.3, 0.9, 1.2, 2.9]) + 1)


@pytest.mark.parametrize("derivative", [1, 2])
@pytest.mark.parametrize("name", ["quaternion", "so3", *REPRESENTATIONS])
def test_rotations_agree_with_scipy(name, derivative):
    expected = RotationSpline(TIMES, Rotation.from_rotvec(CURVE[:, :3].numpy()))(INNER, derivative)
    found = resample(from_vectors(name, CURVE).numpy(), name, TIMES, INNER, derivative=derivative)
    np.testing.assert_allclose(found, expected, atol=(1e-3, 5e-2)[derivative - 1])


@pytest.mark.parametrize("derivative", [1, 2])
def test_a_poses_path_is_scipys_in_the_body_frame(derivative):
    poses, world = from_vectors("pose", CURVE), CubicSpline(TIMES, CURVE[:, 3:])(INNER, derivative)
    np.testing.assert_allclose(
        resample(CURVE[:, 3:], "euclidean", TIMES, INNER, derivative=derivative), world, atol=1e-5
    )
    turns = Rotation.from_quat(resample(poses, "pose", TIMES, INNER)[:, 3:].numpy())
    found = resample(poses, "pose", TIMES, INNER, derivative=derivative)[:, :3]
    np.testing.assert_allclose(turns.apply(found.numpy()), world, atol=1e-5)


@pytest.mark.parametrize("name", [*NAMED, "angle", "spd_log", *STOCK])
def test_they_are_those_of_the_curve_and_differentiable(name):
    x, manifold = from_vectors(name.replace("_log", ""), 0.5 * CURVE[:9]), manifold_of(name)
    geometry, moments, step = resolve_geometry(manifold), torch.tensor(TIMES[1:7] + 0.02), 1e-3
    here, ahead, behind = (
        geometry.pack(resample(x, manifold, TIMES[:9], moments + k * step)) for k in (0, 1, -1)
    )
    ahead, behind = geometry.difference(here, ahead), geometry.difference(here, behind)
    for derivative, way in ((1, (ahead - behind) / (2 * step)), (2, (ahead + behind) / step**2)):

        def rates(x, moments, derivative=derivative):
            return resample(
                geometry.nearest(x), manifold, TIMES[:9], moments, derivative=derivative
            )

        torch.testing.assert_close(
            rates(x, moments), components_last(way, geometry.detail_rank), atol=1e-3, rtol=0
        )
        given = [x.clone().requires_grad_(), moments.clone().requires_grad_()]
        assert torch.autograd.gradcheck(rates, given, eps=1e-5, atol=1e-3, fast_mode=True)


def test_layouts_axes_and_a_lone_sample():
    x = torch.cat([smooth("euclidean", 2, 20), smooth("rot6d", 2, 20)], -1).float()
    found = resample(x.mT, "3 euclidean + 1 rot6d", range(20), [2.5], channel_axis=1, derivative=1)
    alone = resample(x[..., 3:], "rot6d", range(20), [2.5], derivative=1)
    torch.testing.assert_close(found.mT[..., 3:], alone)
    assert not resample(x[:, :1, 3:], "rot6d", [0], [0], derivative=2).abs().max() > 1e-9
    with pytest.raises(ValueError, match="derivative"):
        resample(x, "euclidean", range(20), [1], derivative=3)
