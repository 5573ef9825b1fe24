import pytest
import torch

from tests.helpers import noisy_pair, untrained
from torch_pyramid import PseudoReversePyramid


@pytest.fixture(autouse=True)
def _new_compiler():
    torch.compiler.reset()


def halving_details(layer):
    def run(x, lengths):
        pyramid = layer(x, lengths)
        return layer.synthesis(pyramid._replace(details=[d / 2 for d in pyramid.details]), lengths)

    return run


def assert_one_graph_matches_eager(run, module, name, padded=False):
    graphs = []

    def backend(graph, _):
        graphs.append(graph)
        return graph

    compiled = torch.compile(run, backend=backend, fullgraph=True, dynamic=True)
    for batch, count in ((11, 70), (11, 71), (2, 128)):
        x = noisy_pair(name, batch, count)[0].requires_grad_()
        lengths = torch.randint(1, count, (batch,)) if padded else None
        weights = torch.randn_like(x)
        found, expected = (
            [y := f(x, lengths), *torch.autograd.grad(y, [x, *module.parameters()], weights)]
            for f in (compiled, run)
        )
        torch.testing.assert_close(found, expected, atol=1e-4, rtol=1e-4)
    assert len(graphs) == 1


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("pose", {"learn_xi": True, "boundary": "periodic"}),
        ("sphere", {"mean": "inductive", "taps": 7, "learn_xi": True}),
        ("quaternion", {"stationary": True, "learn_xi": True, "taps": 5}),
        ("quaternion", {"mean": "karcher", "taps": 5}),
    ],
)
def test_one_graph_takes_any_shape(name, options):
    layer = PseudoReversePyramid(name, levels=2, **options)
    assert_one_graph_matches_eager(halving_details(layer), layer, name, padded=name == "pose")


@pytest.mark.slow
def test_a_denoiser():
    model = untrained("quaternion", levels=2).train()
    assert_one_graph_matches_eager(model, model, "quaternion")
