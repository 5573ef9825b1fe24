import functools
import multiprocessing
import threading

import pytest
import torch

from torch_pyramid.transform.kernels.cpu.threads import in_threads


@pytest.fixture(autouse=True)
def _three_threads():
    torch.set_num_threads(3)
    yield
    torch.set_num_threads(1)


def side_by_side(threads):
    everyone = threading.Barrier(threads, timeout=60)

    def work(number):
        everyone.wait()
        return number

    assert in_threads([functools.partial(work, n) for n in range(threads)]) == [*range(threads)]


@pytest.mark.parametrize("threads", [1, 2, 3])
def test_the_jobs_run_side_by_side_and_come_back_in_order(threads):
    side_by_side(threads)


@pytest.mark.parametrize("threads", [2, 3])
@pytest.mark.parametrize("kind", [MemoryError, KeyboardInterrupt])
def test_an_error_reaches_the_caller(threads, kind):
    def fail():
        raise kind

    with pytest.raises(kind):
        in_threads([int] * (threads - 1) + [fail])


def test_a_fork_after_threads_have_run_does_not_hang():
    side_by_side(2)
    side_by_side(3)
    child = multiprocessing.get_context("fork").Process(target=side_by_side, args=(3,), daemon=True)
    child.start()
    child.join(90)
    assert child.exitcode == 0
