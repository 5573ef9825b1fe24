"""The kernels where users run them."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

from tests.helpers import ROOT, noisy_pair
from torch_pyramid import PseudoReversePyramid

ROUND_TRIP = """
import sys, torch, torch_pyramid
layer, x = torch_pyramid.PseudoReversePyramid("euclidean"), torch.randn(50, 3)
assert (layer.synthesis(layer(x)) - x).abs().max() < 1e-4
"""


@pytest.fixture
def _two_threads():
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(1)


def finest_details(x):
    torch.set_num_threads(2)
    return PseudoReversePyramid("quaternion")(x).details[-1]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its workers")
@pytest.mark.usefixtures("_two_threads")
def test_forked_workers_and_threads():
    batches = list(noisy_pair("quaternion", 4, 16, 1024)[0])
    expected = [finest_details(x) for x in batches]
    loader = torch.utils.data.DataLoader(
        batches,
        None,
        collate_fn=finest_details,
        num_workers=1,
        multiprocessing_context="fork",
        timeout=120,
    )
    with ThreadPoolExecutor(4) as pool:
        for found in (loader, pool.map(finest_details, batches)):
            torch.testing.assert_close(list(found), expected, atol=0, rtol=0)


def run(program):
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stderr


def test_without_numba():
    assert "Numba did not load" in run("import sys; sys.modules['numba'] = None" + ROUND_TRIP)


def test_without_a_writable_folder():
    refuse = """
import os, tempfile, torch_pyramid.transform.layer
def refuse(*_, **__):
    raise PermissionError("read-only")
os.makedirs = tempfile.TemporaryFile = refuse
"""
    check = "assert len(sys.modules['torch_pyramid.transform.accelerated']._loaded) == 2"
    assert "Numba" not in run(refuse + ROUND_TRIP + check)
