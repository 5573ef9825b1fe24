"""The GPU's kernels beyond their numbers: compiling for CUDA, failing, and leaving no trace."""

import pytest
import torch
import warp

from tests.helpers import DEVICES, cli, flat, noisy_pair, run_python
from torch_pyramid import InversePyramid, PseudoReversePyramid, PyramidLoss, use_kernels
from torch_pyramid.manifolds.registry import MANIFOLDS
from torch_pyramid.transform.kernels import choice, operators
from torch_pyramid.transform.kernels.backend import Variant
from torch_pyramid.transform.kernels.gpu import backend, compiler


@pytest.fixture
def _new_process(monkeypatch):
    monkeypatch.setattr(choice, "_loaded", {})
    monkeypatch.setattr(choice, "failures", {})
    compiler._compile_and_check.cache_clear()


@pytest.fixture(autouse=True)
def _a_short_check(monkeypatch):
    monkeypatch.setattr("torch_pyramid.self_test.BATCH", 1)


@pytest.fixture
def launches(monkeypatch):
    seen, launch = [], warp.launch

    def spy(*arguments, **options):
        seen.append("adjoint" if options.get("adjoint") else "forward")
        launch(*arguments, **options)

    with use_kernels("warp"):
        PseudoReversePyramid("quaternion")(torch.eye(4))
    monkeypatch.setattr(warp, "launch", spy)
    return seen


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        (name, dtype)
        for name, named in MANIFOLDS.items()
        for dtype in (torch.float32, torch.float64)
        if named.gpu_kernels
    ],
)
def test_they_compile_for_cuda(name, dtype, tmp_path):
    kernels = backend.twin_of(Variant("Warp", name, dtype, torch.device("cpu")))[1]
    warp.compile_aot_module(kernels.pack.module, arch=[80, 90], module_dir=tmp_path, use_ptx=False)
    binaries = sorted(tmp_path.glob("*.cubin"))
    assert [path.suffixes[-2] for path in binaries] == [".sm80", ".sm90"]
    assert all(b"_cuda_kernel_backward" in path.read_bytes() for path in binaries)


def test_a_training_step_is_few_launches(launches):
    layer, x = PseudoReversePyramid("quaternion"), noisy_pair("quaternion", 2, 32)[0].float()
    with use_kernels("warp"):
        y = layer.synthesis(layer(x.requires_grad_()))
    y.sum().backward()
    assert (launches.count("forward"), launches.count("adjoint")) == (32, 16)
    launches.clear()
    with use_kernels("warp"):
        PyramidLoss("quaternion")(x, x.flip(0))
    assert len(launches) == 14


def test_deterministic_mode_leaves_the_atomic_sums_to_the_reference(launches):
    layer, x = PseudoReversePyramid("quaternion"), noisy_pair("quaternion", 2, 32)[0].float()
    torch.use_deterministic_algorithms(True)
    try:
        with use_kernels("warp"):
            layer(x.requires_grad_()).details[0].sum().backward()
    finally:
        torch.use_deterministic_algorithms(False)
    assert set(launches) == {"forward"}
    assert x.grad.any()


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.slow
def test_compiled_and_with_gradients_that_are_kept(device):
    layer = PseudoReversePyramid("quaternion", levels=2)
    model = torch.nn.Sequential(layer, InversePyramid(layer))
    x = noisy_pair("quaternion", 3, 20)[0].to(device).requires_grad_()
    back = torch.randn_like(x)
    given, expected = back.clone(), torch.autograd.grad(model(x), x, back)
    torch.compiler.reset()
    with use_kernels("warp"):
        y = torch.compile(model, backend="aot_eager", fullgraph=True)(x)
        torch.testing.assert_close(torch.autograd.grad(y, x, back), expected)
    assert torch.equal(back, given)
    assert x.grad is None


@pytest.mark.skipif("cuda" not in DEVICES, reason="it needs a GPU")
def test_a_cuda_graph_captures_a_call_on_its_own_stream():
    layer = PseudoReversePyramid("quaternion", validate=False)
    first, second = (x.float().cuda() for x in noisy_pair("quaternion", 3, 50))
    layer(first)
    with torch.cuda.graph(graph := torch.cuda.CUDAGraph()):
        pyramid = layer(first)
    first.copy_(second)
    graph.replay()
    torch.testing.assert_close(pyramid, layer(second))


@pytest.mark.usefixtures("_new_process")
@pytest.mark.parametrize("method", ["analyse", "synthesise_adjoint"])
def test_a_disagreement_gives_one_warning_and_the_right_result(method, monkeypatch, capsys):
    right = getattr(backend.WarpBackend, method)
    monkeypatch.setattr(
        backend.WarpBackend, method, lambda *given: [1.02 * t for t in right(*given)]
    )
    layer, x = PseudoReversePyramid("quaternion"), noisy_pair("quaternion", 3, 20)[0].float()
    with use_kernels("warp"):
        with pytest.warns(UserWarning, match="disagree with the reference") as said:
            found = [layer(x), layer(x.double()), layer(x)]
        assert cli("check", "--device", "cpu") == 1
    assert len(said) == 1
    assert "disagree" in capsys.readouterr().err
    torch.testing.assert_close(flat(found[0]), flat(layer(x)))


def test_a_missing_package_gives_one_warning():
    program = """
import sys, torch, torch_pyramid, warnings
sys.modules["warp"] = None
warnings.simplefilter("always"), torch_pyramid.use_kernels("warp")
for name in ("rotvec", "euclidean"):
    layer, x = torch_pyramid.PseudoReversePyramid(name), torch.rand(9, 3)
    assert torch.allclose(layer.synthesis(layer(x)), x, atol=1e-5)
"""
    assert run_python(program).count("Warp did not load (ModuleNotFoundError") == 1


@pytest.mark.usefixtures("_new_process")
def test_a_driver_that_is_too_old_is_named(monkeypatch):
    monkeypatch.setattr(warp, "is_cuda_available", lambda: False)
    monkeypatch.setattr(warp, "get_cuda_driver_version", lambda: (11, 4))
    variant = Variant("Warp", "quaternion", torch.float32, torch.device("cuda"))
    with pytest.warns(UserWarning, match=r"driver is for \(11, 4\)"):
        assert (
            choice._load(compiler, variant, PseudoReversePyramid("quaternion").dispatcher.spec_text)
            is None
        )


def test_without_the_extra_a_first_call_on_cuda_names_it(monkeypatch):
    class OnCuda(torch.Tensor):
        is_cuda = True

    said = []
    monkeypatch.setattr(compiler, "_HAS_WARP", False)
    monkeypatch.setattr(compiler.logging.getLogger("torch_pyramid"), "warning", said.append)
    compiler._advise.cache_clear()
    spec, x = PseudoReversePyramid("quaternion").spec, torch.eye(4).as_subclass(OnCuda)
    assert [operators.apply_to(spec, [x], 4) for _ in range(2)] == [False, False]
    assert ["extra 'cuda'" in line for line in said] == [True]


def test_no_greeting_and_no_setting_changed():
    program = """
import contextlib, io, torch, torch_pyramid, warp
def settings():
    return {k: v for k, v in vars(warp.config).items() if k != "kernel_cache_dir" and k[0] != "_"}
before, random, printed = settings(), torch.get_rng_state(), io.StringIO()
with torch_pyramid.use_kernels("warp"), contextlib.redirect_stdout(printed):
    torch_pyramid.PseudoReversePyramid("quaternion")(torch.eye(4))
assert settings() == before and torch.equal(random, torch.get_rng_state())
assert not printed.getvalue()
"""
    assert "did not load" not in run_python(program)


@pytest.mark.parametrize(
    ("mode", "path"), [(True, "Numba"), ("warp", "Warp"), (False, "reference")]
)
def test_the_check_names_the_path(mode, path, capsys):
    with use_kernels(mode):
        assert cli("check", "--device", "cpu") == 0
    assert f"quaternion         {path}" in capsys.readouterr().out


def test_the_check_refuses_a_device_that_is_not_there(capsys):
    assert cli("check", "--device", "cuda:99") == 1
    assert "cannot use the device 'cuda:99'" in capsys.readouterr().err
