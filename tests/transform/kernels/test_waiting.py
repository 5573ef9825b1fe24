"""Nobody waits for a compile that their work has not paid for."""

import collections

import pytest
import torch

from tests.helpers import noisy_pair, run_python
from torch_pyramid import PseudoReversePyramid
from torch_pyramid.transform.kernels import choice, switch
from torch_pyramid.transform.kernels.cpu import compiler as compiler
from torch_pyramid.transform.kernels.cpu import disk


@pytest.fixture
def served(monkeypatch):
    """As in a new process on a new machine: whether kernels serve a call."""
    monkeypatch.setattr(choice, "_loaded", {})
    monkeypatch.setattr(choice, "_work_done", collections.defaultdict(float))
    monkeypatch.setattr(disk, "has_code", lambda _: False)
    text = PseudoReversePyramid("quaternion").dispatcher.spec_text
    with switch.in_this_thread("when worthwhile"):
        yield lambda *shape: choice.choose(text, torch.zeros(4).expand(*shape, 4), 4) is not None


def test_a_loop_ends_on_the_kernels_and_a_larger_one_sooner(served):
    small = [served(1, 32) for _ in range(compiler.WORTH_COMPILING + 1)]
    assert small == sorted(small)
    assert 0.9 * len(small) < small.index(True)
    choice._loaded.clear(), choice._work_done.clear()
    assert 5 < [served(704, 196) for _ in range(500)].index(True) < 300


def test_what_compiles_at_once(served, monkeypatch):
    assert served(100_000, 1000)
    for patch in ((torch, "are_deterministic_algorithms_enabled"), (disk, "has_code")):
        choice._loaded.clear(), choice._work_done.clear()
        with monkeypatch.context() as patched:
            patched.setattr(*patch, lambda *_: True)
            assert served(1, 32)


STEPS = """
import sys, torch, torch_pyramid
layer, x = torch_pyramid.PseudoReversePyramid("quaternion", validate=False), torch.rand(8, 99, 4)
for _ in range(5):
    layer.synthesis(layer(x.requires_grad_())).sum().backward()
"""


def test_a_new_machine_does_not_even_import_the_compiler(tmp_path):
    program = STEPS + "assert not {'numba', 'warp', 'torch._dynamo'} & set(sys.modules)"
    assert "compiling" not in run_python(program, NUMBA_CACHE_DIR=str(tmp_path))


@pytest.mark.slow
def test_what_the_disk_holds_is_used_whatever_the_number_of_threads():
    x = noisy_pair("quaternion", 9)[0].float().requires_grad_()
    PseudoReversePyramid("quaternion")(x).coarse.sum().backward()
    program = (
        STEPS + "assert len(sys.modules['torch_pyramid.transform.kernels.cpu.backend']._code) == 2"
    )
    assert "compiling" not in run_python(program, NUMBA_NUM_THREADS="7")
