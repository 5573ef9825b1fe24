import numpy as np
import pytest
import torch
from scipy import signal

from tests.helpers import NAMED, errors, from_vectors, gap, noisy_pair, run_python, smooth
from torch_pyramid import denoise

TIMES = torch.arange(300).double() / 60


def scipys(x, cutoff, axis=0):
    return signal.sosfiltfilt(signal.butter(2, cutoff, fs=60, output="sos"), x, axis)


def test_without_a_cutoff_scipys_filters_are_not_even_imported():
    run_python(
        "import sys, torch, torch_pyramid\n"
        "torch_pyramid.denoise(torch.rand(40, 3), 'euclidean')\n"
        "assert 'scipy.signal' not in sys.modules"
    )


@pytest.mark.parametrize("cutoff", [0.5, 6, 25])
def test_on_vectors_it_is_scipys_filter(cutoff):
    x = noisy_pair("euclidean", 2, 300)[0].numpy()
    found = denoise(x, "euclidean", times=1.7e9 + TIMES, cutoff=cutoff)
    expected = scipys(x, cutoff, 1)
    assert np.abs(found - expected).mean() < 0.01 * np.abs(x - expected).mean()


@pytest.mark.parametrize("name", [*NAMED, "angle", "rot6d"])
def test_on_any_manifold_it_comes_after_outliers_and_gaps(name):
    noisy, clean = noisy_pair(name, 300, noise=0.02)
    valid = (TIMES < 2) | (TIMES > 2.1)
    spoiled = noisy.clone()
    spoiled[~valid], spoiled[200] = torch.nan, from_vectors(name, torch.ones(6).double())
    found = denoise(spoiled, name, valid=valid, times=TIMES, cutoff=4)
    assert errors(name, found, clean)[20:-20].max() < 0.8 * errors(name, noisy, clean).max()


def test_a_spin_of_many_turns_is_filtered_as_its_angle_is():
    angle = 20 * TIMES + 0.3 * (30 * TIMES).sin()
    x, expected = (
        from_vectors("quaternion", a[:, None] * torch.tensor([0.6, 0, 0.8]).double().repeat(2))
        for a in (angle, torch.from_numpy(scipys(angle, 3).copy()))
    )
    assert gap("quaternion", denoise(x, "quaternion", times=TIMES, cutoff=3), expected) < 1e-6


def test_uneven_stamps_lengths_and_layouts():
    times = TIMES + 0.012 * torch.rand(300)
    times[150:] += 1e6
    slow, quick = (
        (2 * np.pi * hertz * times).sin()[:, None].expand(2, -1, 2) for hertz in (0.3, 9)
    )
    options = {"times": times, "cutoff": 2, "lengths": torch.tensor([300, 120]), "strength": 0}
    found = denoise(slow + 0.1 * quick, "1 euclidean + 1 angle", **options)
    assert (found - slow)[0, 190:270].abs().max() < 0.005
    assert (found - slow)[1, 30:90].abs().max() < 0.005


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cutoff": 5}, "needs a clock"),
        ({"cutoff": 30, "times": TIMES}, "below half the rate, which is 60 Hz"),
        ({"cutoff": float("nan"), "times": TIMES}, "positive number"),
    ],
)
def test_a_cutoff_that_cannot_be_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        denoise(smooth("pose", 300), "pose", **options)


@pytest.mark.parametrize("hold", [2, 3.3, 33.3, 100])
@pytest.mark.parametrize("name", ["pose", "sphere"])
def test_held_samples_count_once_at_any_rate(name, hold):
    x, rows = noisy_pair(name, 80)[0], (torch.arange(int(80 * hold)) / hold).long()
    assert gap(name, denoise(x[rows], name), denoise(x, name)[rows]) < 1e-5


def test_half_a_pose_may_be_held():
    noisy, clean = noisy_pair("pose", 2000, noise=0.02)
    rows = torch.arange(2000) // 20
    noisy[:, 3:], clean[:, 3:] = noisy[rows, 3:], clean[rows, 3:]
    found = denoise(noisy, "pose")
    for name, part in (("euclidean", slice(3)), ("quaternion", slice(3, 7))):
        left, raw = (errors(name, x[:, part], clean[:, part]).mean() for x in (found, noisy))
        assert left < 0.6 * raw


def test_contacts_are_no_held_samples():
    contacts = (torch.arange(2000) // 25 % 2).double()[:, None]
    assert (denoise(contacts, "euclidean") - contacts).abs().max() < 0.01
