"""With no option set and no private state patched, in a process and a cache of its own."""

from tests.helpers import run_python

PROGRAM = """
import sys, torch
from torch_pyramid import PseudoReversePyramid, use_kernels
from torch_pyramid.training import generate_motion

layer, x = PseudoReversePyramid("euclidean"), generate_motion("euclidean", 64, 1024).float()
with use_kernels(False):
    expected = layer(x).details
assert "numba" not in sys.modules
for _ in range(1000):
    pyramid = layer(x)
    torch.testing.assert_close(pyramid.details, expected)
    if "numba" in sys.modules:
        break
assert "numba" in sys.modules
torch.testing.assert_close(layer.synthesis(pyramid), x)
"""


def test_a_loop_starts_on_the_reference_and_ends_on_the_kernels(tmp_path):
    said = run_python(PROGRAM, NUMBA_CACHE_DIR=str(tmp_path), OMP_NUM_THREADS="1")
    assert said.count("compiling the kernels") == 1
