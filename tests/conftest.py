import os
from pathlib import Path

import pytest
import torch
from hypothesis import settings

from tests.helpers import QUICK_KERNELS
from torch_pyramid.transform.kernels import choice, switch

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
if os.environ.get("WARP_BOUNDS_CHECKS"):  # `make test-slow` runs Warp's tests once more with these
    import warp

    warp.config.mode = "debug"
torch.set_num_threads(1)  # the test processes already fill the cores


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)


@pytest.fixture(scope="session")
def data():
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("TORCH_PYRAMID_DATA", default))
    if not folder.is_dir():
        pytest.skip("the recordings of docs/data.md are absent; set TORCH_PYRAMID_DATA")
    return folder


@pytest.fixture(scope="session")
def field(data):
    if not (folder := data.parent / "field").is_dir():
        pytest.skip("the field data of docs/data.md is absent")
    return folder


@pytest.fixture(autouse=True)
def _few_kernels(request, monkeypatch):
    """Compiling all kernels takes minutes, so only slow tests do; others use the reference."""

    if request.node.get_closest_marker("unpatched"):
        return
    monkeypatch.setattr(switch._process, "mode", "always")
    choose = choice.choose

    def few(text, x, levels, adjoint=False):
        is_quick = (choice.parsed(text).spec.manifold, x.dtype) in QUICK_KERNELS
        is_asked_for = switch.current_mode() == "warp"
        return choose(text, x, levels, adjoint) if is_quick or is_asked_for else None

    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr(choice, "choose", few)
