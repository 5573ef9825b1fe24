"""What a GPU would run, seen on the meta device and by emulation."""

import io
import zipfile

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from tests.helpers import NAMED, REPRESENTATIONS, flat, gap, on_the_reference, smooth
from torch_pyramid import PseudoReversePyramid, PyramidLoss, load_denoiser, ops, use_kernels
from torch_pyramid.training import generate_motion
from torch_pyramid.transform.reference import averages


class Operations(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.names, self.from_host, self.dtypes = [], 0, set()
        self.launches = self.most_matrices = 0

    def __torch_dispatch__(self, operation, types, arguments=(), options=None):
        result = operation(*arguments, **(options or {}))
        given, made = (
            [t for t in tree_leaves(part) if torch.is_tensor(t)] for part in (arguments, result)
        )
        self.names.append(operation.__name__)
        self.launches += not operation.is_view
        if "eigh" in operation.__name__:
            self.most_matrices = max(self.most_matrices, given[0].shape[:-2].numel())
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
    assert (seen.from_host, torch.float64 in seen.dtypes) == (0, name == "spd")


def read_backs(seen):
    return sum(name.startswith(("_local_scalar", "nonzero", "is_nonzero")) for name in seen.names)


def test_a_round_trip_and_a_loss_are_few_operations():
    layer, x = PseudoReversePyramid("quaternion"), torch.empty(704, 196, 4, device="meta")
    loss = PyramidLoss("quaternion", mask="least_squares")
    with Operations() as analysis:
        pyramid = layer(x)
    with Operations() as synthesis:
        layer.synthesis(pyramid)
    with Operations() as comparison:
        loss(x, x)
    assert analysis.launches + synthesis.launches < 900
    assert comparison.launches < 1.25 * analysis.launches


@pytest.mark.parametrize("validate", [False, True])
@pytest.mark.parametrize("name", ["quaternion", "se3", "euclidean"])
@pytest.mark.parametrize("path", [on_the_reference, lambda: use_kernels("warp")])
def test_a_call_reads_back_only_to_validate(name, validate, path):
    layer, x = PseudoReversePyramid(name, validate=validate), smooth(name, 2, 64)
    x[1, 40:], lengths = torch.nan, torch.tensor([64, 40])
    with path(), Operations() as seen:
        pyramid = ops.shrink(layer(x, lengths), [0.1] * 4, lengths=lengths, manifold=name)
        layer.synthesis(ops.shrink(pyramid, 0.1, manifold=name), lengths)
    assert read_backs(seen) == 2 * validate


@pytest.mark.parametrize("validate", [False, True])
def test_bad_lengths_never_reach_the_device(validate):
    x, lengths = torch.zeros(2, 32, 3, device="meta"), torch.tensor([32, 33])
    layer = PseudoReversePyramid("rotvec", validate=validate)
    for call in (
        lambda: layer(x, lengths),
        lambda: layer.synthesis(layer(x), lengths),
        lambda: PyramidLoss("rotvec", validate=validate)(x, x, lengths),
        lambda: ops.flatten(layer(x), lengths=lengths),
        lambda: load_denoiser("camera").to("meta")(x.new_zeros(2, 32, 7), lengths),
    ):
        with pytest.raises(ValueError, match=r"lengths must lie in 1\.\.32"):
            call()


def tf32(x):
    return ((x.contiguous().view(torch.int32) + 4096) & -8192).view(torch.float32)


class RoundingProducts(TorchDispatchMode):
    count = 0

    def __torch_dispatch__(self, operation, types, arguments=(), options=None):
        is_product = operation.__name__.startswith(("convolution", "bmm", "mm"))
        if is_product and arguments[0].dtype == torch.float32:
            arguments, self.count = (*map(tf32, arguments[:2]), *arguments[2:]), self.count + 1
        return operation(*arguments, **(options or {}))


def test_tf32_loses_nothing():
    layer = PseudoReversePyramid("euclidean")
    x = 1000 * smooth("euclidean", 40, 500, speed=0.3).float()
    with on_the_reference():
        exact, plain = layer(x.double()), layer(x)
        with RoundingProducts() as rounded:
            found = layer(x)
    assert rounded.count
    for ours, usual, right in zip(flat(found), flat(plain), flat(exact), strict=True):
        assert (ours - right).abs().max() < 2 * (usual - right).abs().max()
    roots = torch.randn(2, 40, 6, 100)
    layer, x = PseudoReversePyramid("spd", levels=2), roots @ roots.mT / 100
    with on_the_reference(), RoundingProducts():
        assert gap("spd", layer.synthesis(layer(x)), x) < 1e-4


@pytest.mark.slow
def test_fused_multiply_adds_do_not_undo_the_split():
    options = {"cpp.enable_floating_point_contract_flag": "fast"}
    high = torch.compile(averages.split_kernel, options=options)(torch.randn(1, 4096))[:, 1]
    assert torch.equal(tf32(high), high)


def test_no_batch_is_too_large_for_cusolver():
    with Operations() as seen:
        PseudoReversePyramid("spd")(torch.empty(16, 196, 3, 3, device="meta"))
    assert 10_000 < seen.most_matrices < 32_000


@pytest.mark.parametrize("learn_xi", [False, True])
def test_a_compiled_graph_takes_nothing_from_the_host(learn_xi):
    def backend(graph, inputs):
        devices.update(given.device.type for given in inputs if torch.is_tensor(given))
        return graph

    torch.compiler.reset()
    layer, devices = PseudoReversePyramid("euclidean", levels=1, learn_xi=learn_xi), set()
    compiled = torch.compile(layer.to("meta"), backend=backend, fullgraph=True)
    x = torch.empty(2, 32, 3, device="meta")
    if torch.__version__ < "2.13":
        layer(x)
    compiled(x)
    assert devices == {"meta"}


@pytest.mark.parametrize("learn_xi", [False, True])
def test_a_scripted_layer_holds_no_float64_and_still_computes_in_it(learn_xi):
    layer, x = PseudoReversePyramid("pose", learn_xi=learn_xi), smooth("pose", 40)
    for module in (layer, load_denoiser("camera")):
        with zipfile.ZipFile(io.BytesIO(torch.jit.script(module).save_to_buffer())) as stored:
            pickles = [stored.read(name) for name in stored.namelist() if name.endswith(".pkl")]
        assert b"FloatStorage" in b"".join(pickles)
        assert b"DoubleStorage" not in b"".join(pickles)
    torch.testing.assert_close(flat(torch.jit.script(layer)(x)), flat(layer(x)), atol=1e-13, rtol=0)


def test_denoisers_and_generated_motion_need_no_float64_and_no_host():
    with torch.device("meta"):
        x = generate_motion("pose", 2, 64).float()
    model = load_denoiser("camera").to("meta")
    model(x)
    with Operations() as seen:
        assert model(x).shape == x.shape
    assert (seen.from_host, torch.float64 in seen.dtypes) == (0, False)
