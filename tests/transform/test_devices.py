"""What a GPU would run, seen on the meta device and by emulation."""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from tests.helpers import NAMED, REPRESENTATIONS, on_the_reference, smooth
from torch_pyramid import PseudoReversePyramid, load_denoiser
from torch_pyramid.training import generate_motion


class Operations(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.names, self.from_host, self.dtypes = [], 0, set()

    def __torch_dispatch__(self, operation, types, arguments=(), options=None):
        result = operation(*arguments, **(options or {}))
        given, made = (
            [t for t in tree_leaves(part) if torch.is_tensor(t)] for part in (arguments, result)
        )
        self.names.append(operation.__name__)
        self.from_host += any(t.is_cpu and t.dim() for t in given) and any(t.is_meta for t in made)
        self.dtypes |= {t.dtype for t in made}
        return result


@pytest.mark.parametrize("learn_xi", [False, True])
@pytest.mark.parametrize("name", [*NAMED, *REPRESENTATIONS])
def test_a_second_call_copies_nothing_and_stays_in_float32(name, learn_xi):
    layer = PseudoReversePyramid(name, levels=2, learn_xi=learn_xi).to("meta")
    x = smooth(name, 2, 64).float().to("meta")
    layer.synthesis(layer(x))
    with Operations() as seen:
        layer.synthesis(layer(x))
    assert (seen.from_host, torch.float64 in seen.dtypes) == (0, False)


def test_a_round_trip_is_few_operations_and_reads_back_once_each_way():
    layer, x = PseudoReversePyramid("quaternion"), smooth("quaternion", 2, 256).float()
    with on_the_reference():
        layer(x)
        with Operations() as seen:
            layer.synthesis(layer(x))
    assert len(seen.names) < 1317
    assert (
        sum(name.startswith(("_local_scalar", "nonzero", "is_nonzero")) for name in seen.names) == 2
    )


def test_tf32_loses_nothing(monkeypatch):
    def rounded(x):
        return ((x.contiguous().view(torch.int32) + 4096) & -8192).view(torch.float32)

    layer, x = PseudoReversePyramid("euclidean"), 1000 * smooth("euclidean", 500, speed=0.3).float()
    conv1d = torch.nn.functional.conv1d
    with on_the_reference():
        expected = layer(x)
        monkeypatch.setattr(
            torch.nn.functional, "conv1d", lambda a, b, **k: conv1d(rounded(a), rounded(b), **k)
        )
        torch.testing.assert_close(layer(x), expected, atol=2e-3, rtol=0)


def test_denoisers_and_generated_motion_need_no_float64_and_no_host():
    with torch.device("meta"):
        x = generate_motion("pose", 2, 64).float()
    model = load_denoiser("camera").to("meta")
    model(x)
    with Operations() as seen:
        assert model(x).shape == x.shape
    assert (seen.from_host, torch.float64 in seen.dtypes) == (0, False)
