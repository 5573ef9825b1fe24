"""Sequences to test on, and measures that do not go through the package."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import torch
from scipy.spatial.transform import Rotation

from torch_pyramid import LearnedDenoiser
from torch_pyramid._geoopt import geoopt
from torch_pyramid.cli.main import main
from torch_pyramid.transform.kernels import operators

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "tests" / "samples"
ROTATIONS = ("so3", "quaternion", "se3", "pose")
NAMED = ("euclidean", *ROTATIONS, "sphere", "spd")
REPRESENTATIONS = ("quaternion_wxyz", "rotvec", "rot6d", "rot6d_columns", "rot6d_interleaved")
CASES = ROOT / "tests" / "io" / "cases"
QUICK_KERNELS = {
    ("quaternion", torch.float32),
    ("quaternion", torch.float64),
    ("pose", torch.float64),
}
QUICK_WARP = {
    ("quaternion", torch.float32),
    ("quaternion", torch.float64),
    ("se3", torch.float64),
    ("sphere", torch.float64),
    ("euclidean", torch.float64),
}
DEVICES = ["cpu"] + ["cuda"] * torch.cuda.is_available()
BOUNDARIES = ("geodesic", "constant", "reflect", "periodic")
STOCK = {
    "poincare": geoopt.PoincareBall,
    "lorentz": geoopt.Lorentz,
    "scaled": lambda: geoopt.Scaled(geoopt.Sphere(), 2.0),
    "product": lambda: geoopt.ProductManifold((geoopt.Sphere(), 3), (geoopt.Euclidean(1), 2)),
    "stock_sphere": geoopt.Sphere,
    "stock_spd": geoopt.SymmetricPositiveDefinite,
}


def manifold_of(name):
    return STOCK[name]().double() if name in STOCK else name


def from_vectors(name, vectors):
    """Points from `(..., 6)` numbers, continuously, by SciPy and plain torch."""
    turn, move = vectors[..., :3], vectors[..., 3:]
    rotation = Rotation.from_rotvec(turn.reshape(-1, 3).numpy())
    q = torch.from_numpy(rotation.as_quat()).reshape(*turn.shape[:-1], 4)
    matrix = torch.from_numpy(rotation.as_matrix()).reshape(*turn.shape[:-1], 3, 3)
    if name == "se3":
        bottom = torch.eye(4, dtype=q.dtype)[3].expand(*q.shape[:-1], 1, 4)
        return torch.cat([torch.cat([matrix, move[..., None]], -1), bottom], -2)
    if "spd" in name:
        return matrix @ torch.diag_embed(move.tanh().exp()) @ matrix.mT
    return {
        "euclidean": move,
        "quaternion": q,
        "quaternion_wxyz": q.roll(1, -1),
        "rotvec": turn,
        "rot6d": matrix[..., :2, :].flatten(-2),
        "rot6d_columns": matrix[..., :2].mT.flatten(-2),
        "rot6d_interleaved": matrix[..., :2].flatten(-2),
        "angle": torch.atan2((3 * move).sin(), (3 * move).cos()),
        "so3": matrix,
        "pose": torch.cat([move, q], -1),
        "poincare": 0.4 * move.tanh(),
        "lorentz": torch.cat(
            [(1 + move.tanh().square().sum(-1, keepdim=True)).sqrt(), move.tanh()], -1
        ),
        "product": torch.cat([matrix[..., 2], move[..., :2]], -1),
    }.get(name, matrix[..., 2]).contiguous()


def smooth_vectors(*shape, speed=0.02):
    *batch, count = shape
    phases, rates = torch.rand(2, *batch, 1, 6, dtype=torch.float64)
    return torch.sin(6 * phases + speed * (0.5 + rates) * torch.arange(count)[:, None])


def smooth(name, *shape, speed=0.02):
    return from_vectors(name, smooth_vectors(*shape, speed=speed))


def scattered(name, *shape):
    return from_vectors(name, 2 * torch.randn(*shape, 6, dtype=torch.float64))


def noisy_pair(name, *shape, noise=0.05):
    vectors = smooth_vectors(*shape)
    return from_vectors(name, vectors + noise * torch.randn_like(vectors)), from_vectors(
        name, vectors
    )


def angles(first, second):
    """Between quaternions of either sign, accurate for tiny angles."""
    a, b = (Rotation.from_quat(q.detach().double().reshape(-1, 4).numpy()) for q in (first, second))
    return torch.from_numpy(np.atleast_1d((a.inv() * b).magnitude()))


def errors(name, first, second):
    """For each sample an angle, plus a distance if there is one; else the largest difference."""
    first, second = first.detach().double(), second.detach().double()
    if name == "angle":
        return (2 * ((first - second) / 2).sin().abs()).amax(-1).flatten()
    if name == "rotvec":
        first, second = (from_vectors("quaternion", torch.cat([x, x], -1)) for x in (first, second))
    if name in ("quaternion", "pose", "quaternion_wxyz", "rotvec"):
        return (
            angles(first[..., -4:], second[..., -4:])
            + (first - second)[..., :-4].norm(dim=-1).flatten()
        )
    return (
        (first - second)
        .abs()
        .flatten(-2 if name in ("so3", "se3", "spd", "spd_log", "stock_spd") else -1)
        .amax(-1)
        .flatten()
    )


def gap(name, first, second):
    assert first.shape == second.shape
    return float(errors(name, first, second).max())


def largest(details):
    return max(float(detail.detach().abs().max()) for detail in details)


def untrained(manifold, **options):
    """A small denoiser whose kernels are far from zero, so that the network matters."""
    model = LearnedDenoiser(
        manifold, **{"network": "kernels", "levels": 3, "width": 8, "shifts": 2} | options
    )
    for decoder in model.network.decoders:
        torch.nn.init.normal_(decoder.head.weight, std=0.1)
    return model.eval()


def flat(result):
    return (result,) if isinstance(result, torch.Tensor) else (result[0], *result[1])


def facts(pyramid):
    lengths = None if pyramid.lengths is None else pyramid.lengths.tolist()
    return pyramid.manifold, pyramid.time_axis, pyramid.channel_axis, lengths


def assert_same(first, second, **tolerances):
    torch.testing.assert_close(tuple(first), tuple(second), **tolerances)
    assert facts(first) == facts(second)


@contextlib.contextmanager
def on_the_reference():
    with mock.patch.object(operators, "apply_to", return_value=False):
        yield


def run_python(program, **environment):
    """What a new process writes to stderr. It must succeed."""
    command, environment = [sys.executable, "-c", program], os.environ | environment
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stderr


def cli(*arguments):
    return main([str(argument) for argument in arguments])
