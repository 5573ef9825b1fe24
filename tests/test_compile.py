import pytest
import torch
from torch._dynamo.testing import CompileCounterWithBackend

from tests.helpers import noisy_pair, untrained
from torch_pyramid import PseudoReversePyramid
from torch_pyramid.transform import kernels, steps

pytestmark = pytest.mark.filterwarnings("error:a pyramid step runs uncompiled")


@pytest.fixture(autouse=True)
def _new_compiler():
    torch.compiler.reset()


@pytest.fixture
def _without_kernels(monkeypatch):
    """Checks all around the kernels, which take seconds each to build."""
    monkeypatch.setattr(steps, "compile_for_all_shapes", lambda function, _: function)
    steps.step_of.cache_clear()
    yield
    steps.step_of.cache_clear()


def halving_details(layer):
    def run(x, lengths):
        pyramid = layer(x, lengths)
        return layer.synthesis(pyramid._replace(details=[d / 2 for d in pyramid.details]), lengths)

    return run


def assert_one_graph_matches_eager(run, module, name, backend, padded=False):
    counter = CompileCounterWithBackend(backend)
    compiled = torch.compile(run, backend=counter, fullgraph=True, dynamic=True)
    for batch, count in ((11, 70), (11, 71), (2, 128), (7, 641)):
        x = noisy_pair(name, batch, count)[0].float().requires_grad_()
        lengths = torch.randint(1, count, (batch,)) if padded else None
        weights = torch.randn_like(x)
        found, expected = (
            [y := f(x, lengths), *torch.autograd.grad(y, [x, *module.parameters()], weights)]
            for f in (compiled, run)
        )
        torch.testing.assert_close(found[0], expected[0], atol=2e-5, rtol=0)
        torch.testing.assert_close(found[1:], expected[1:], atol=1e-3, rtol=1e-3)
    assert counter.frame_count == 1


def test_the_layer_with_a_learned_xi():
    layer = PseudoReversePyramid("quaternion", levels=2, learn_xi=True, taps=5)
    assert_one_graph_matches_eager(halving_details(layer), layer, "quaternion", "aot_eager")


@pytest.mark.slow
def test_long_filters_on_a_padded_batch():
    layer = PseudoReversePyramid("euclidean", levels=2, mask="bspline3", decimation="projection")
    assert_one_graph_matches_eager(halving_details(layer), layer, "euclidean", "inductor", True)


@pytest.mark.usefixtures("_without_kernels")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("pose", {"learn_xi": True, "boundary": "periodic"}),
        ("so3", {"mask": "four_point"}),
        ("sphere", {"mean": "inductive", "taps": 7, "learn_xi": True}),
        ("spd", {"taps": 5}),
        ("quaternion", {"mean": "karcher", "taps": 5}),
    ],
)
def test_other_manifolds_and_means(name, options):
    layer = PseudoReversePyramid(name, levels=1, **options)
    assert_one_graph_matches_eager(halving_details(layer), layer, name, "eager")


@pytest.mark.usefixtures("_without_kernels")
def test_a_denoiser():
    model = untrained("quaternion", levels=2).train()
    assert_one_graph_matches_eager(model, model, "quaternion", "eager")


def test_a_step_that_cannot_be_compiled_warns_and_runs(monkeypatch):
    monkeypatch.setattr(kernels, "_build", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="uncompiled.*ZeroDivisionError"):
        kernel = kernels.compile_for_all_shapes(lambda x: [2 * x], [torch.ones(1)])
    assert kernel(torch.ones(1)) == [2]
