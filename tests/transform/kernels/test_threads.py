import multiprocessing

import numba
import numpy as np
import pytest
import torch

from torch_pyramid.transform.kernels.cpu import threads


@numba.njit(nogil=True)
def meet(team, arrived, failing):
    """Each share waits for all others, and reports its number if they came."""
    threads.start(team)
    for share in range(len(arrived)):
        if threads.claim(team, share):
            arrived[share] = 1
            for _ in range(50_000_000):
                if arrived.copy().all():
                    break
            if share == failing:
                raise MemoryError
            threads.report(team, share, share if arrived.all() else 99)


@pytest.fixture(autouse=True)
def _three_threads():
    torch.set_num_threads(3)
    yield
    torch.set_num_threads(1)


def side_by_side(shares, failing=-1):
    assert threads.in_threads(meet, shares, np.zeros(shares), failing) == [*range(shares)]


@pytest.mark.parametrize("shares", [1, 2, 3])
def test_the_shares_run_side_by_side_and_report_in_order(shares):
    side_by_side(shares)


@pytest.mark.parametrize("shares", [2, 3])
@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_reaches_the_caller(shares, failing):
    with pytest.raises(MemoryError):
        side_by_side(shares, failing)


def test_a_fork_after_threads_have_run_does_not_hang():
    side_by_side(2)
    side_by_side(3)
    child = multiprocessing.get_context("fork").Process(target=side_by_side, args=(3,), daemon=True)
    child.start()
    child.join(90)
    assert child.exitcode == 0
