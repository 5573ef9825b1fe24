import math
import random
import sys
import zlib

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import compression
from tests.helpers import CASES, NAMED, angles, cli, noisy_pair, scattered, smooth
from torch_pyramid import codec, io, manifolds
from torch_pyramid.codec import container
from torch_pyramid.manifolds import quaternions


def resealed(body):
    return bytes(body) + zlib.crc32(body).to_bytes(4, "little")


@given(
    st.sampled_from(["random", "half turns", "smooth", "constant"]),
    st.sampled_from([1, 2, 3, 17, 64, 300]),
    st.floats(-6, 0.5),
    st.floats(-4, 1),
    st.sampled_from([0, 5_400_000.123]),
)
def test_the_bounds_hold_at_every_pose(kind, count, log_angle, log_distance, offset):
    x = (
        scattered("pose", 2, count)
        if kind == "random"
        else smooth("pose", 2, count, speed=0.05 * (kind == "smooth"))
    )
    if kind == "half turns":
        x[..., 3:] = torch.eye(4)[torch.randint(4, (2, count))]
    x[..., :3] += offset
    y = codec.decode(
        codec.encode(x, "pose", max_angle=10**log_angle, max_distance=10**log_distance)
    )
    assert (y.shape, y.dtype) == (x.shape, x.dtype)
    assert angles(x[..., 3:], y[..., 3:]).max() <= 10**log_angle
    assert (x - y)[..., :3].norm(dim=-1).max() <= 10**log_distance


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("make", [smooth, scattered])
@pytest.mark.parametrize("name", NAMED)
def test_every_manifold(name, make, dtype):
    x, bound = make(name, 2, 3, 50).to(dtype), 1e-3
    bounds = {"max_angle": bound} if name not in ("euclidean", "spd") else {}
    bounds |= {"max_distance": bound} if name in ("euclidean", "spd", "pose", "se3") else {}
    y = codec.decode(codec.encode(x, name, **bounds))
    assert (y.shape, y.dtype) == (x.shape, dtype)
    kinds = {
        "so3": "SO3",
        "quaternion": "UnitQuaternion",
        "se3": "SE3",
        "pose": "Pose",
        "sphere": "Sphere",
        "spd": "SPD",
    }
    way = (
        getattr(manifolds, kinds[name])().difference(x.double(), y.double())
        if name in kinds
        else x - y
    )
    sizes = torch.stack(
        [part.norm(dim=-1) for part in way.flatten(3).split(9 if name == "spd" else 3, -1)]
    )
    assert 0.3 * bound < sizes.max() <= bound


def test_float32_in_the_millions_keeps_its_bound():
    x = (5e6 + 30 * smooth("euclidean", 200)).float()
    assert (codec.decode(codec.encode(x, "euclidean", max_distance=0.3)) - x).norm(
        dim=-1
    ).max() <= 0.3


@pytest.mark.parametrize("kind", ["random", "half turns"])
def test_decoding_does_not_need_identical_floating_point(monkeypatch, kind):
    x = (
        scattered("quaternion", 4000)
        if kind == "random"
        else torch.eye(4).double()[torch.randint(4, (4000,))]
    )
    bound = math.pi / 400 * math.sqrt(5) / (1 - 1e-6) + 1e-9  # a half turn falls on a lattice point
    data, exact = codec.encode(x, "quaternion", max_angle=bound), quaternions.advance
    monkeypatch.setattr(
        quaternions, "advance", lambda *a: (q := exact(*a)) + 1e-15 * torch.randn_like(q)
    )
    assert angles(codec.decode(data), x).max() <= bound


def test_a_long_constant_sequence_is_tiny_and_decodes():
    x = smooth("quaternion", 1).expand(200_000, 4)
    data = codec.encode(x, "quaternion", max_angle=1e-3)
    assert len(data) < 1000
    assert angles(codec.decode(data)[::999], x[::999]).max() <= 1e-3


@pytest.mark.parametrize(
    ("file", "ratio"), [("tum/val/fr1_room.txt", 0.65), ("cmu/val/08_01.bvh", 0.8)]
)
def test_real_rotations_take_less_room_than_with_the_peers(data, file, ratio):
    q = io.read(data / file).rotations[..., 1:, :]
    sizes = compression.sizes(q.reshape(-1, *q.shape[-2:]), 0.5)
    assert sizes["ours"] <= ratio * sizes["smaller peer"]


@pytest.mark.parametrize(
    ("x", "manifold", "bounds", "message"),
    [
        (smooth("pose", 9), "pose", {"max_angle": 0.1}, "needs max_distance"),
        (smooth("so3", 9), "so3", {"max_angle": -1}, "positive"),
        (smooth("so3", 9), "so3", {"max_angle": 0.1, "max_distance": 1}, "does not apply"),
        (smooth("so3", 9), "so3", {"max_angle": 1e-12}, "finer than"),
        (smooth("so3", 9) * torch.nan, "so3", {"max_angle": 0.1}, "NaN"),
        (smooth("so3", 9), "stiefel", {}, "unknown manifold"),
    ],
)
def test_bad_input_is_named(x, manifold, bounds, message):
    with pytest.raises(ValueError, match=message):
        codec.encode(x, manifold, **bounds)


@pytest.fixture(scope="module")
def encoded():
    torch.manual_seed(0)
    return codec.encode(noisy_pair("pose", 40)[0], "pose", max_angle=0.01, max_distance=0.01)


def test_every_cut_and_every_altered_byte_is_refused(encoded):
    for place in range(len(encoded)):
        for damaged in (
            encoded[:place],
            encoded[:place] + bytes([encoded[place] ^ 4]) + encoded[place + 1 :],
        ):
            with pytest.raises(codec.CodecError):
                codec.decode(damaged)


def test_a_newer_version_and_huge_claims_are_refused(encoded):
    with pytest.raises(codec.CodecError, match=r"version 5.*upgrade"):
        codec.decode(resealed(encoded[:4] + b"\5" + encoded[5:-4]))
    streams = container.unseal(encoded)[0][5:]
    for count, message in ((10**12, "over the limit"), (10**7, "cannot hold")):
        with pytest.raises(codec.CodecError, match=message):
            codec.decode(container.seal([container.varints([3, 0, 2, count, 7]) + streams]))


def test_mutations_with_a_valid_checksum_neither_crash_nor_hang(encoded):
    dice, outcomes = random.Random(0), set()
    for _ in range(200):
        body = bytearray(encoded[:-4])
        for _ in range(dice.randint(1, 3)):
            body[dice.randrange(5, dice.choice([30, len(body)]))] = dice.randrange(256)
        try:
            outcomes.add(bool(codec.decode(resealed(body)).isfinite().all()))
        except codec.CodecError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_without_constriction_the_codec_alone_says_so(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "constriction", None)
    path = CASES / "negative_w.txt"
    assert cli("denoise", path, "-o", tmp_path / "a.txt") == 0
    assert cli("compress", path, "-o", tmp_path / "a.pyr", "--max-angle=1") == 1
    assert "needs the package constriction" in capsys.readouterr().err
