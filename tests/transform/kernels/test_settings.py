"""The kernels where users run them."""

import gc
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from torch.utils.checkpoint import checkpoint

from tests.helpers import CASES, flat, noisy_pair, run_python
from torch_pyramid import PseudoReversePyramid, use_kernels
from torch_pyramid.transform.kernels.switch import current_mode

ROUND_TRIP = """
import sys, torch, torch_pyramid
torch_pyramid.use_kernels(True)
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
    compiler = torch.utils.data.DataLoader(
        batches,
        None,
        collate_fn=finest_details,
        num_workers=1,
        multiprocessing_context="fork",
        timeout=120,
    )
    with ThreadPoolExecutor(4) as pool:
        for found in (compiler, pool.map(finest_details, batches)):
            torch.testing.assert_close(list(found), expected, atol=0, rtol=0)


def test_without_numba():
    assert "Numba did not load" in run_python(
        "import sys; sys.modules['numba'] = None" + ROUND_TRIP
    )


@pytest.mark.slow
def test_without_a_writable_folder():
    refuse = """
import os, tempfile, torch_pyramid.transform.layer
def refuse(*_, **__):
    raise PermissionError("read-only")
os.makedirs = tempfile.TemporaryFile = refuse
"""
    check = "assert len(sys.modules['torch_pyramid.transform.kernels.cpu.backend']._code) == 1"
    assert "Numba" not in run_python(refuse + ROUND_TRIP + check)


def test_any_failure_to_import_numba_falls_back(tmp_path):
    (tmp_path / "numba.py").write_text("raise AttributeError('broken')")
    assert "Numba did not load" in run_python(
        f"import sys; sys.path.insert(0, {str(tmp_path)!r})" + ROUND_TRIP
    )


def test_the_switch_is_a_call_a_block_and_a_decorator():
    with use_kernels(False):
        assert current_mode() == "never"
        assert ThreadPoolExecutor(1).submit(current_mode).result() == "always"
        with use_kernels("warp"):
            assert current_mode() == "warp"
        assert current_mode() == "never"
    assert current_mode() == "always"
    assert use_kernels(False)(current_mode)() == "never"
    use_kernels(False)
    try:
        assert ThreadPoolExecutor(1).submit(current_mode).result() == "never"
    finally:
        use_kernels(True)
    with pytest.raises(TypeError, match="True, False or 'warp'"):
        use_kernels("numba")


def test_blocks_that_overlap_in_two_threads_leave_the_process_as_it_was():
    with ThreadPoolExecutor(1) as other:
        with use_kernels(False):
            theirs = other.submit(use_kernels, "warp").result()
            other.submit(theirs.__enter__).result()
            assert (current_mode(), other.submit(current_mode).result()) == ("never", "warp")
        other.submit(theirs.__exit__).result()
        assert current_mode() == other.submit(current_mode).result() == "always"


@pytest.mark.parametrize("inside", [False, True])
def test_a_checkpoint_cannot_tell_the_paths_apart(inside):
    layer, x = PseudoReversePyramid("pose"), noisy_pair("pose", 2, 32)[0].requires_grad_()

    def energy(x):
        return layer(x).details[0].square().sum()

    with use_kernels(inside):
        loss = checkpoint(energy, x, use_reentrant=False)
    with use_kernels(not inside), torch.autograd.graph.save_on_cpu():
        torch.testing.assert_close(torch.autograd.grad(loss, x), torch.autograd.grad(energy(x), x))


@pytest.mark.skipif(sys.platform == "win32", reason="it cannot chain a handler")
def test_the_first_call_leaves_the_process_alone():
    program = """
import faulthandler, gc, signal, sys, torch, torch_pyramid
signal.signal(signal.SIGINT, lambda *_: None)
faulthandler.register(signal.SIGINT, chain=True)  # in C, as that of ROS 2 is
gc.disable = None
torch_pyramid.use_kernels(True)
torch_pyramid.PseudoReversePyramid("quaternion")(torch.eye(4))
assert "numba" in sys.modules
signal.raise_signal(signal.SIGINT)
"""
    assert "most recent call first" in run_python(program)


def test_small_jobs_do_not_load_the_compiler(tmp_path):
    path, out = str(CASES / "negative_w.txt"), str(tmp_path / "out.txt")
    commands = [["inspect"], *([name, "-o", out, "--force"] for name in ("denoise", "enhance"))]
    program = f"""
import sys, torch, torch_pyramid, torch_pyramid.cli.main
torch_pyramid.denoise(torch.randn(500, 3), "euclidean")
assert not any(torch_pyramid.cli.main.main([*command, {path!r}]) for command in {commands})
assert "numba" not in sys.modules
"""
    assert "compiling" not in run_python(program)


@pytest.mark.parametrize("stationary", [False, True])
def test_a_sequence_does_not_depend_on_its_neighbours(stationary):
    layer = PseudoReversePyramid("quaternion", validate=False, stationary=stationary)
    x = noisy_pair("quaternion", 37, 50)[0]
    spoiled = x.clone()
    spoiled[1::2] = torch.nan
    for found, expected in zip(flat(layer(spoiled)), flat(layer(x)), strict=True):
        assert torch.equal(found[::2], expected[::2])


@pytest.mark.skipif(sys.platform == "win32", reason="it has no timer signal")
@pytest.mark.usefixtures("_two_threads")
def test_ctrl_c_always_arrives():
    layer, x = PseudoReversePyramid("quaternion"), noisy_pair("quaternion", 64, 600)[0]

    def work(delay):
        signal.setitimer(signal.ITIMER_REAL, delay)
        end = time.monotonic() + 2
        while time.monotonic() < end:
            layer(x)

    layer(x)
    gc.collect()  # Python drops a signal's exception in a finaliser, such as those of other tests
    interrupt = signal.signal(signal.SIGINT, signal.default_int_handler)
    alarm = signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        for delay in (0.0005 + 0.01 * torch.rand(40)).tolist():
            with pytest.raises(KeyboardInterrupt):
                work(delay)
    finally:
        signal.signal(signal.SIGINT, interrupt)
        signal.signal(signal.SIGALRM, alarm)


@pytest.mark.slow
def test_a_thread_that_outlives_the_main_one():
    program = """
import sys, threading, torch, torch_pyramid
torch.set_num_threads(8), torch_pyramid.use_kernels(True)
layer, x = torch_pyramid.PseudoReversePyramid("euclidean"), torch.randn(64, 3000, 3)
def serve():
    threading.main_thread().join()
    print("served", len(layer(x).details), file=sys.stderr)
layer(x)
threading.Thread(target=serve).start()
"""
    assert "served 4" in run_python(program)
