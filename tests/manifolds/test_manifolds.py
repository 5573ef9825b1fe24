import math

import geoopt
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg
from scipy.spatial.transform import Rotation

from tests.helpers import from_vectors, gap, scattered
from torch_pyramid import manifolds

MANIFOLDS = {
    "so3": manifolds.SO3,
    "quaternion": manifolds.UnitQuaternion,
    "se3": manifolds.SE3,
    "pose": manifolds.Pose,
    "sphere": manifolds.Sphere,
    "spd": manifolds.SPD,
}
each = pytest.mark.parametrize("name", MANIFOLDS)


def turned(name, vectors):
    return from_vectors(name, torch.nn.functional.pad(vectors, (0, 3)))


@each
@given(batch=st.lists(st.integers(1, 3), max_size=2), size=st.sampled_from([1e-7, 1e-3, 0.5]))
def test_exp_undoes_log(name, batch, size):
    manifold, start = MANIFOLDS[name](), torch.randn(*batch, 6, dtype=torch.float64)
    x, y = from_vectors(name, start), from_vectors(name, start + size * torch.randn_like(start))
    way = manifold.logmap(x, y)
    manifold.assert_check_vector_on_tangent(x, way)
    assert gap(name, manifold.expmap(x, way), y) < 1e-12
    torch.testing.assert_close(manifold.norm(x, way), manifold.dist(x, y), rtol=1e-6, atol=1e-14)
    assert manifold.dist(x, y, keepdim=True).shape == (*batch, *[1] * manifold.ndim)


@each
def test_one_point_or_detail_broadcasts_against_many(name):
    manifold, (x, y) = MANIFOLDS[name](), scattered(name, 2, 4)
    details = manifold.difference(x, y)
    for method, second in ((manifold.from_detail, details), (manifold.logmap, y)):
        torch.testing.assert_close(method(x[0], second), method(x[:1].expand_as(x), second))
        torch.testing.assert_close(method(x, second[0]), method(x, second[:1].expand_as(second)))


@each
def test_transport_is_parallel(name):
    manifold, (x, y, z) = MANIFOLDS[name](), scattered(name, 3, 5)
    vector = manifold.logmap(x, z)
    torch.testing.assert_close(manifold.transp(x, y, manifold.logmap(x, y)), -manifold.logmap(y, x))
    # Many small steps, each projected onto the next tangent space, converge to parallel transport.
    moved = manifold.transp(x, y, vector)
    torch.testing.assert_close(manifold.norm(y, moved), manifold.norm(x, vector))
    if name in ("so3", "se3", "sphere"):
        for step in torch.linspace(0, 1, 400):
            vector = manifold.proju(manifold.expmap(x, step * manifold.logmap(x, y)), vector)
        torch.testing.assert_close(vector, moved, atol=0.05, rtol=0)


@each
def test_the_riemannian_gradient_of_the_squared_distance(name):
    manifold, (x, y) = MANIFOLDS[name](), scattered(name, 2, 4)
    (gradient,) = torch.autograd.grad(manifold.dist2(x.requires_grad_(), y).sum(), x)
    torch.testing.assert_close(manifold.egrad2rgrad(x, gradient), -2 * manifold.logmap(x, y))


@each
def test_riemannian_adam_converges(name):
    manifold, (start, target) = (
        MANIFOLDS[name](),
        from_vectors(name, 0.5 * torch.randn(2, 3, 6).double()).float(),
    )
    point = geoopt.ManifoldParameter(start, manifold=manifold)
    optimizer = geoopt.optim.RiemannianAdam([point], lr=0.1, stabilize=50)
    for _ in range(200):
        optimizer.zero_grad()
        manifold.dist2(point, target).sum().backward()
        optimizer.step()
    assert manifold.dist(point, target).max() < 2e-3
    manifold.assert_check_point_on_manifold(point.data)


@each
def test_projection_random_points_and_scripting(name):
    manifold, x = MANIFOLDS[name](), scattered(name, 4)
    manifold.assert_check_point_on_manifold(manifold.random(*x.shape, dtype=x.dtype))
    assert not manifold.check_point_on_manifold(-x - 1)
    assert gap(name, torch.jit.script(manifold)(x), x) < 1e-12
    assert torch.autograd.gradcheck(manifold.projx, x.requires_grad_())


@pytest.mark.parametrize("name", ["so3", "quaternion"])
def test_rotations_agree_with_scipy(name):
    first, second = Rotation.random(200, rng=1), Rotation.random(200, rng=2)
    x, y = (turned(name, torch.from_numpy(r.as_rotvec())) for r in (first, second))
    relative, manifold = first.inv() * second, MANIFOLDS[name]()
    np.testing.assert_allclose(manifold.difference(x, y), relative.as_rotvec(), atol=1e-12)
    np.testing.assert_allclose(manifold.dist(x, y), math.sqrt(2) * relative.magnitude(), atol=1e-12)


def test_spd_agrees_with_scipy():
    x, y = scattered("spd", 2)
    root = linalg.sqrtm(np.linalg.inv(x))
    np.testing.assert_allclose(
        manifolds.SPD().difference(x, y), linalg.logm(root @ y.numpy() @ root), atol=1e-12
    )


@pytest.mark.parametrize("name", ["so3", "quaternion"])
@pytest.mark.parametrize("short", [0, 1e-12, 1e-6])
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-12), (torch.float32, 1e-5)])
def test_log_at_a_half_turn(name, short, dtype, tolerance):
    axes = torch.cat([torch.eye(3), torch.ones(1, 3), torch.randn(200, 3)]).double()
    vectors = (math.pi - short) * axes / axes.norm(dim=-1, keepdim=True)
    y = turned(name, vectors).to(dtype).requires_grad_()
    logs = MANIFOLDS[name]().difference(turned(name, 0 * vectors).to(dtype), y)
    assert (logs.double().norm(dim=-1) - (math.pi - short)).abs().max() < tolerance
    assert torch.autograd.grad(logs.sum(), y)[0].isfinite().all()


@pytest.mark.parametrize("name", ["so3", "quaternion", "sphere"])
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize("angle", [1e-8, 1e-6, 1e-4])
def test_tiny_angles_keep_their_relative_accuracy(name, dtype, angle):
    x, y = turned(
        name, torch.tensor([[0, 0, 0], [0.6 * angle, 0.8 * angle, 0]], dtype=torch.float64)
    ).to(dtype)
    assert float(MANIFOLDS[name]().difference(x, y).norm()) == pytest.approx(angle, rel=1e-5)


def test_a_small_step_anywhere_on_the_sphere_in_float32():
    x, sphere = scattered("sphere", 500), manifolds.Sphere()
    direction = torch.nn.functional.normalize(torch.linalg.cross(x, torch.randn_like(x)), dim=-1)
    y = x * math.cos(1e-4) + direction * math.sin(1e-4)
    assert (sphere.logmap(x.float(), y.float()) - 1e-4 * direction).norm(dim=-1).max() < 1e-6


def test_antipodes_are_reached():
    x, sphere = torch.cat([torch.eye(3).double(), scattered("sphere", 50)]), manifolds.Sphere()
    assert gap("sphere", sphere.expmap(x, sphere.logmap(x, -x)), -x) < 1e-12


def test_exp_is_orthogonal_to_rounding_error():
    rotations, x = manifolds.SO3(), scattered("so3", 6)
    steps = (
        torch.randn(6, 3, dtype=torch.float64)
        * torch.tensor([0, 1e-12, 1e-8, 1e-4, 1, 50])[:, None]
    )
    y = rotations.expmap(x, rotations.from_detail(x, steps))
    assert (y @ y.mT - torch.eye(3)).abs().max() < 2e-15


@pytest.mark.parametrize("kind", ["SO3", "UnitQuaternion", "SE3", "Pose", "Sphere", "SPD"])
def test_zero_has_a_norm_with_a_gradient_and_autocast_changes_nothing(kind):
    name = {"UnitQuaternion": "quaternion"}.get(kind, kind.lower())
    manifold, (x, y) = getattr(manifolds, kind)(), scattered(name, 2, 5).float()
    zero = torch.zeros_like(x, requires_grad=True)
    assert torch.autograd.grad(manifold.norm(x, zero).sum(), zero)[0].isfinite().all()

    def results():
        return [manifold.projx(x), manifold.dist(x, y), manifold.expmap(x, manifold.logmap(x, y))]

    with torch.autocast("cpu", torch.bfloat16):
        found = results()
    torch.testing.assert_close(found, results(), atol=0, rtol=0)
