import math

import pytest
import torch
from scipy import ndimage, signal
from scipy.spatial.transform import Rotation, Slerp

from benchmarks import recordings
from tests.helpers import (
    NAMED,
    SAMPLES,
    STOCK,
    angles,
    errors,
    from_vectors,
    gap,
    manifold_of,
    noisy_pair,
    scattered,
    smooth,
    smooth_vectors,
    untrained,
)
from torch_pyramid import denoise, load_denoiser, streaming
from torch_pyramid.denoising import pipeline


@pytest.fixture(autouse=True)
def _no_grad():
    with torch.no_grad():
        yield


@pytest.fixture(params=["denoise", "body", "camera"])
def method(request):
    """A manifold and a function that denoises it."""
    if request.param == "denoise":
        return "pose", lambda x, **options: denoise(x, "pose", **options)
    model = load_denoiser(request.param)
    return model.manifold, model


@pytest.mark.parametrize("name", [*NAMED, "poincare", "lorentz", "product"])
def test_denoise_works_on_every_manifold(name):
    noisy, clean = noisy_pair(name, 256)
    cleaned = denoise(noisy, manifold_of(name))
    assert errors(name, cleaned, clean).mean() < 0.45 * errors(name, noisy, clean).mean()
    if name in STOCK:
        manifold_of(name).assert_check_point_on_manifold(cleaned)


def test_noise_is_estimated_for_each_sequence_and_channel():
    sizes = torch.tensor([[[1e-3, 1.0, 50.0]], [[0.5, 0.5, 0.5]]])
    clean = 30 * sizes * smooth("euclidean", 2, 2000)
    noisy = clean + sizes * torch.randn_like(clean)
    assert ((denoise(noisy, "euclidean") - clean).std(1, keepdim=True) < 0.25 * sizes).all()


def test_many_channels():
    clean = smooth("euclidean", 4, 300).transpose(0, 1).flatten(1)
    assert (denoise(clean + 0.1 * torch.randn_like(clean), "euclidean") - clean).std() < 0.04


def test_noise_and_outliers_go(method):
    name, clean_up = method
    vectors = smooth_vectors(600)
    spikes = 0.4 * torch.randn_like(vectors) * (torch.rand(600, 1) < 0.02)
    noisy, clean = (
        from_vectors(name, vectors + 0.03 * torch.randn_like(vectors) + spikes),
        from_vectors(name, vectors),
    )
    left = errors(name, clean_up(noisy), clean)
    assert left.mean() < 0.35 * errors(name, noisy, clean).mean()
    assert left.max() < 0.15


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_real_jump_stays_a_jump(method, noise):
    name, clean_up = method
    vectors = 0.3 * smooth_vectors(400)
    vectors[203:, 0] += 1
    cleaned = clean_up(from_vectors(name, vectors + noise * torch.randn_like(vectors)).float())[
        :, -4:
    ]
    assert float(angles(cleaned[202], cleaned[203])) == pytest.approx(
        1, abs=0.15 if noise else 0.02
    )


def test_clean_and_constant_input_is_left_alone(method):
    name, clean_up = method
    for speed, tolerance in ((0, 1e-6), (0.02, math.radians(0.02))):
        x = smooth(name, 300, speed=speed).float()
        assert errors(name, clean_up(x), x).mean() < tolerance


def test_any_length_and_wild_input(method):
    name, clean_up = method
    for count in (1, 2, 3, 5, 70):
        x = scattered(name, count).float()
        x[1::3] = x[:-1:3]  # or they would be refused as key poses
        lengths = clean_up(x)[:, -4:].norm(dim=-1)
        torch.testing.assert_close(lengths, torch.ones(count), atol=1e-5, rtol=0)
    assert clean_up(x[None][:0]).shape == (0, *x.shape)


def test_the_world_frame_and_signs_do_not_matter(method):
    name, clean_up = method
    x, turn = noisy_pair(name, 200)[0], Rotation.random(rng=1)

    def moved(points):
        q = (
            torch.from_numpy((turn * Rotation.from_quat(points[:, -4:])).as_quat())
            * torch.randn(200, 1).sign()
        )
        return (
            q
            if name == "quaternion"
            else torch.cat([torch.from_numpy(turn.apply(points[:, :3])) + 7, q], -1)
        )

    assert gap(name, clean_up(moved(x)), moved(clean_up(x))) < 1e-4


def test_the_unit_of_length_does_not_matter():
    model, x, scale = (
        load_denoiser("camera"),
        noisy_pair("pose", 200)[0],
        torch.tensor([1000.0] * 3 + [1] * 4),
    )
    assert gap("pose", model(x * scale) / scale, model(x)) < 1e-5


def test_a_padded_batch_gives_what_each_sequence_gives_alone(method):
    name, clean_up = method
    x, lengths = noisy_pair(name, 3, 150)[0], torch.tensor([150, 4, 77])
    padded = torch.where(torch.arange(150)[:, None] < lengths[:, None, None], x, torch.nan)
    together = clean_up(padded, lengths=lengths)
    for row, length in enumerate(lengths):
        assert gap(name, together[row, :length], clean_up(x[row, :length])) < 1e-5


def test_joints_share_context_in_any_order_but_skeletons_do_not():
    model, x = untrained("quaternion", joints=True), noisy_pair("quaternion", 2, 5, 60)[0]
    result = model(x)
    assert gap("quaternion", model(x[0].flip(0)).flip(0), result[0]) < 1e-6
    assert gap("quaternion", model(x[0, :2]), result[0, :2]) > 1e-5


@pytest.mark.parametrize("noise", [0, 0.02])
def test_filling_dropouts_beats_slerp(method, noise):
    name, clean_up = method
    vectors = smooth_vectors(500, speed=0.04)
    noisy, clean = (
        from_vectors(name, vectors + noise * torch.randn_like(vectors)),
        from_vectors(name, vectors),
    )
    valid = torch.ones(500, dtype=torch.bool)
    for start, size in zip(range(40, 460, 60), (5, 8, 11, 14, 17, 20, 20), strict=True):
        valid[start : start + size] = False
    slerp = Slerp(valid.nonzero()[:, 0], Rotation.from_quat(noisy[valid, -4:]))(
        (~valid).nonzero()[:, 0]
    )
    filled = clean_up(torch.where(valid[:, None], noisy, torch.nan), valid=valid)
    assert (
        angles(filled[~valid, -4:], clean[~valid, -4:]).mean()
        < 0.8 * angles(torch.from_numpy(slerp.as_quat()), clean[~valid, -4:]).mean()
    )


def test_bad_masks_are_named(method):
    name, clean_up = method
    for valid, message in [
        (torch.zeros(9).bool(), "no valid sample"),
        (torch.ones(9), "boolean"),
        (torch.ones(8).bool(), "shape"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            clean_up(smooth(name, 9), valid=valid)


def test_streaming_gives_the_one_shot_result():
    model, x = untrained("pose"), noisy_pair("pose", 9000)[0]
    assert model.reach < 2000
    assert (
        gap("pose", torch.cat(list(streaming.denoise(model, x.split(777), chunk=2000))), model(x))
        < 1e-6
    )


@pytest.mark.parametrize(("folder", "name"), [("cmu", "body"), ("tum", "camera")])
def test_real_recordings(data, folder, name):
    clean, model = (
        [x[..., :1500, :] for x in recordings.load(data / folder / "val")[:2]],
        load_denoiser(name),
    )
    noisy = recordings.corrupt(clean, recordings.Noise(3))

    def error(estimates):
        return torch.cat(
            [
                recordings.degrees_between(a, b).flatten()
                for a, b in zip(estimates, clean, strict=True)
            ]
        ).mean()

    signed = [recordings.sign_continuous(x[..., -4:]) for x in noisy]
    gaussian = min(
        error(
            [
                torch.from_numpy(ndimage.gaussian_filter1d(x, s, axis=-2, mode="nearest"))
                for x in signed
            ]
        )
        for s in range(2, 16)
    )
    assert error([denoise(x, model.manifold) for x in noisy]) < gaussian
    assert error(map(model, noisy)) < gaussian
    assert error(map(model, clean)) < 0.2


def coloured(correlation, *shape):
    noise = signal.lfilter(
        [(1 - correlation**2) ** 0.5], [1, -correlation], torch.randn(*shape, 6), -2
    )
    return torch.from_numpy(noise)


def test_coloured_noise_and_runs_of_outliers_go(method):
    name, clean_up = method
    vectors = smooth_vectors(700)
    spoiled = vectors + 0.02 * coloured(0.7, 700)
    for start, size in ((100, 6), (300, 14), (500, 9)):
        spoiled[start : start + size] += 0.5
    left = errors(name, clean_up(from_vectors(name, spoiled)), from_vectors(name, vectors))
    assert left.mean() < 0.02 * (1 + (name == "pose"))
    assert left.max() < 0.15


@pytest.mark.parametrize("noise", [0.002, 0.02])
def test_runs_of_outliers_go_from_rotations_alone(noise):
    vectors = smooth_vectors(500)
    spoiled = vectors + noise * coloured(0.7, 500)
    for start, size in ((100, 3), (200, 6), (300, 14)):
        spoiled[start : start + size] += 0.5
    result = denoise(from_vectors("quaternion", spoiled), "quaternion")
    assert gap("quaternion", result, from_vectors("quaternion", vectors)) < 0.1


@pytest.mark.parametrize("model", [None, "camera"])
@pytest.mark.parametrize("moves", [False, True])
@pytest.mark.parametrize("noisy", [slice(0, 3), slice(3, 6)])
def test_one_half_of_a_pose_is_cleaned_when_the_other_has_no_noise(noisy, moves, model):
    share = torch.zeros(6)
    share[noisy] = 1
    vectors = smooth_vectors(500) * (1 if moves else share)
    clean, x = (from_vectors("pose", vectors + s * share * coloured(0, 500)) for s in (0, 0.02))
    left = errors("pose", denoise(x, "pose", model=model), clean)
    assert left.mean() < 0.35 * errors("pose", x, clean).mean()


@pytest.mark.parametrize("model", [None, "camera", SAMPLES / "v1" / "denoiser.safetensors"])
def test_uneven_stamps_are_motion_and_not_noise(model):
    times = (0.01 + 0.05 * torch.rand(200).double()).cumsum(0)
    clean = from_vectors("pose", times[:, None] * torch.tensor([0.1, 0.2, 0.3, 1, 2, 0]))
    noisy = clean + 1e-3 * torch.randn_like(clean)
    found = denoise(noisy, "pose", times=times + 1.7e9, model=model)
    assert errors("pose", found, clean).mean() < errors("pose", noisy, clean).mean()
    even = denoise(noisy, "pose", times=torch.arange(200).double() / 30, model=model)
    assert gap("pose", even, denoise(noisy, "pose", model=model)) < 1e-6


@pytest.mark.parametrize("name", ["pose", "quaternion", "euclidean"])
def test_key_frames_stay_with_a_warning_but_noise_at_their_stamps_goes(name):
    frames = (1 + 8 * (0.7 * torch.randn(120)).exp()).long().cumsum(0)
    vectors = 0.05 * torch.from_numpy(
        ndimage.gaussian_filter1d(torch.randn(3000, 6).double(), 6, axis=0)
    )
    x, times = from_vectors(name, 0.3 * vectors.cumsum(0)[frames]), frames.double() / 100
    with pytest.warns(UserWarning, match="key frames"):
        assert gap(name, denoise(x, name, times=times), x) < 1e-12
    assert gap(name, denoise(x, name, times=times, strength=2), x) > 1e-4
    steady = times[:, None] * torch.full((6,), 0.05)
    noisy, clean = (from_vectors(name, steady + s * torch.randn(120, 6)) for s in (0.02, 0))
    left = errors(name, denoise(noisy, name, times=times), clean)
    assert left.mean() < 0.6 * errors(name, noisy, clean).mean()


@pytest.mark.parametrize("model", [None, "body"])
def test_outliers_at_any_angle_go(model):
    noisy, clean = noisy_pair("quaternion", 4, 400, noise=0.02)
    noisy[:, 20::40] = torch.nn.functional.normalize(torch.randn(4, 10, 4).double(), dim=-1)
    assert gap("quaternion", denoise(noisy, "quaternion", model=model), clean) < 0.1


def test_strength_orders_the_change_and_zero_only_fills_gaps():
    x, valid = noisy_pair("pose", 300, noise=0.01)[0], torch.arange(300) != 9
    results = [denoise(x, "pose", strength=s, valid=valid) for s in (0, 0.3, 1, 4)]
    changes = [float(errors("pose", result[valid], x[valid]).mean()) for result in results]
    assert changes[0] < 1e-14 < changes[1] < changes[2] < changes[3]
    torch.testing.assert_close(results[0][9, :3], (x[8, :3] + x[10, :3]) / 2)


def test_a_rest_pose_stays_and_pulls_nothing():
    noisy, clean = noisy_pair("quaternion", 5, 100, noise=0.01)
    noisy[:, 0] = scattered("quaternion", 5)
    found = denoise(noisy, "quaternion", model="body")
    assert gap("quaternion", found[:, 0], noisy[:, 0]) < 1e-14
    assert gap("quaternion", found[:, 1:], clean[:, 1:]) < 0.03


def test_motion_without_noise_keeps_its_hits_and_loses_its_spikes():
    vectors = smooth_vectors(120)
    vectors[40:44, 0] += torch.tensor([0.3, 1, 0.6, 0.1])
    spiked = vectors.clone()
    spiked[90, 1] += 0.5
    found = denoise(from_vectors("so3", spiked), "so3")
    assert gap("so3", found, from_vectors("so3", vectors)) < 1e-3


def test_key_poses_are_refused_or_stay_with_a_warning():
    x = scattered("quaternion", 30)
    with pytest.raises(ValueError, match=r"too far apart.*strength"):
        denoise(x, "quaternion")
    with pytest.warns(UserWarning, match="too far apart"):
        assert gap("quaternion", denoise(x, "quaternion", strength=1), x) < 1e-14


def test_the_chunks_of_a_long_sequence_leave_no_seams(monkeypatch):
    x, valid = noisy_pair("pose", 9000, noise=0.02)[0], torch.arange(9000) // 16 != 256
    whole = denoise(x, "pose", valid=valid)
    monkeypatch.setattr(pipeline, "_SAMPLES_AT_ONCE", 1)
    assert 0 < gap("pose", denoise(x, "pose", valid=valid), whole) < 0.002


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [0, 1, math.nan]}, "NaN"),
        ({"times": [0, 1]}, "each of the 3 samples"),
        ({"times": [0, 2, 1]}, "increasing"),
        ({"strength": -1}, "strength"),
        ({"model": "camera"}, "denoises 'pose' points"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        denoise(smooth("so3", 3), "so3", **options)
