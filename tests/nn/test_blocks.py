"""What every block promises, and what each one computes."""

import numpy as np
import onnxruntime
import pytest
import torch
from scipy.spatial.transform import Rotation

from tests.helpers import NAMED, REPRESENTATIONS, gap, noisy_pair
from torch_pyramid import export
from torch_pyramid._geoopt import geoopt
from torch_pyramid.nn import ManifoldConv1d, PyramidFeatures, PyramidUNet

EVERY = (*NAMED, *REPRESENTATIONS, "angle", "spd_log")
KINDS = ("unet", "conv", "features")


def block(kind, name, **options):
    if kind == "conv":
        return ManifoldConv1d(name, 2, 3, 4, stride=2).double()
    if kind == "features":
        return PyramidFeatures(name, 2)
    network = PyramidUNet(name, 2, 2, 6, **options).double()
    for up in network.trunk.ups:
        torch.nn.init.normal_(up.write.image.weight, std=0.2)
    for scale in network.scales:
        torch.nn.init.normal_(scale.basis, std=0.1)
    return network


def points(name, *shape):
    return noisy_pair(name, *shape)[0]


def difference(kind, name, first, second):
    name = "euclidean" if kind == "features" else name
    return gap(name, first, second)


def moved(name, x):
    """In another world frame, by SciPy."""
    turn, shift = Rotation.from_rotvec([0.4, -2.0, 1.1]), torch.tensor([1.0, -2, 3]).double()
    matrix = torch.from_numpy(turn.as_matrix())
    if name in ("quaternion", "pose"):
        q = turn * Rotation.from_quat(x[..., -4:].reshape(-1, 4).numpy())
        q = torch.from_numpy(q.as_quat()).reshape(*x.shape[:-1], 4)
        return torch.cat([x[..., :3] @ matrix.T + shift, q], -1) if name == "pose" else q
    if name.startswith("spd"):
        matrix = matrix * (shift if name == "spd" else 2)
        return matrix @ x @ matrix.T
    return {"sphere": x @ matrix.T, "euclidean": x @ matrix.T + shift, "angle": x + shift}[name]


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("kind", KINDS)
def test_padding_and_hidden_samples_count_for_nothing(kind, name):
    module, x, lengths = block(kind, name), points(name, 3, 2, 21), torch.tensor([21, 10, 1])
    valid = torch.rand(3, 2, 21) > 0.3
    valid[0, 1] = False
    spoiled = x.clone()
    spoiled[~valid | (torch.arange(21) >= lengths[:, None, None])] = torch.nan
    for marks in (valid, None):
        given = spoiled if marks is not None else x.clone().index_fill_(2, torch.tensor([20]), 0)
        given = (given if marks is not None else torch.cat([x[:1], given[1:]])).requires_grad_()
        result = module(given, lengths, marks)
        assert torch.autograd.grad(result.sum(), given)[0].isfinite().all()
        for row, count in enumerate(lengths.tolist()):
            own = None if marks is None else marks[row : row + 1, :, :count]
            alone = module(x[row : row + 1, :, :count], None, own)
            assert difference(kind, name, result[row : row + 1, :, : alone.shape[2]], alone) < 1e-9


@pytest.mark.parametrize("name", ["quaternion", "pose"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_quaternions_sign_counts_for_nothing(kind, name):
    module, x = block(kind, name), points(name, 2, 2, 19)
    flipped = x.clone()
    flipped[..., -4:] *= torch.randn(2, 2, 19, 1).sign()
    assert difference(kind, name, module(x), module(flipped)) < 1e-10


@pytest.mark.parametrize(
    "name", ["quaternion", "pose", "angle", "sphere", "euclidean", "spd", "spd_log"]
)
def test_a_change_of_world_frame(name):
    x, valid = points(name, 2, 2, 19), torch.arange(19) % 5 > 0
    features, conv = block("features", name), block("conv", name)
    torch.testing.assert_close(features(moved(name, x), None, valid), features(x, None, valid))
    assert difference("conv", name, conv(moved(name, x)), moved(name, conv(x).detach())) < 1e-9
    if name not in ("quaternion", "pose", "angle"):
        with pytest.raises(ValueError, match=name):
            block("unet", name, equivariant=True)
        return
    for equivariant in (True, False):
        network = block("unet", name, equivariant=equivariant).requires_grad_(False)
        miss = gap(name, network(moved(name, x), None, valid), moved(name, network(x, None, valid)))
        assert (miss < 1e-9) == equivariant


@pytest.mark.parametrize("name", ["rot6d", "pose", "sphere", "angle", "spd_log"])
@pytest.mark.parametrize("kind", KINDS)
def test_gradcheck(kind, name):
    module, x = block(kind, name), points(name, 1, 2, 6).requires_grad_()
    valid = torch.arange(6) != 3
    assert torch.autograd.gradcheck(lambda x: module(x, None, valid), [x], fast_mode=True)


@pytest.mark.parametrize("name", EVERY)
def test_a_new_unet_is_the_identity_and_learns(name):
    network, x = PyramidUNet(name, 2, width=8), points(name, 2, 2, 13).float()
    assert difference("unet", name, result := network(x), x) < 1e-5
    (result * torch.randn_like(x)).sum().backward()
    assert all(up.write.image.weight.grad.any() for up in network.trunk.ups)


def test_the_convolution_is_scipys_weighted_mean():
    conv, x = ManifoldConv1d("quaternion", 2, 1, 3).double(), points("quaternion", 1, 2, 9)
    weights = conv.logits.detach().flatten().softmax(0).numpy()
    expected = Rotation.from_quat(x[0, :, 3:6].reshape(-1, 4).numpy()).mean(weights).as_quat()
    assert gap("quaternion", conv(x)[0, 0, 4], torch.from_numpy(expected)) < 1e-9


def test_the_levels_of_the_features_have_like_sizes(data):
    files = sorted((data.parent / "learning/motionsense/val/walking").glob("*.npz"))[:3]
    x = torch.stack([torch.from_numpy(np.load(file)["rotations"][:512]) for file in files])
    sizes = PyramidFeatures("quaternion")(x[:, None]).unflatten(1, (5, 3)).std((0, 2, 3))
    assert 0.5 < sizes.min() < sizes.max() < 3


@pytest.mark.parametrize("manifold", ["2 quaternion", geoopt.PoincareBall()], ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_what_a_block_cannot_take_is_refused_by_name(kind, manifold):
    with pytest.raises(ValueError, match=r"2 quaternion|PoincareBall"):
        block(kind, manifold)


@pytest.mark.parametrize("name", ["quaternion", "se3", "angle", "spd_log"])
@pytest.mark.parametrize("kind", KINDS)
def test_torchscript(kind, name):
    module, x = block(kind, name), points(name, 2, 2, 11)
    marks = torch.tensor([11, 4]), torch.rand(2, 2, 11) > 0.2
    assert difference(kind, name, torch.jit.script(module)(x, *marks), module(x, *marks)) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("way", ["pt2", "onnx", "compile"])
@pytest.mark.parametrize(("kind", "name"), [*((kind, "rot6d") for kind in KINDS), ("unet", "pose")])
def test_graphs_take_any_batch_and_length(kind, name, way, tmp_path):
    module, path = block(kind, name).float().eval(), tmp_path / f"block.{way}"
    if way == "compile":
        torch.compiler.reset()
        run = torch.compile(module, fullgraph=True, backend="aot_eager")
    else:
        export(module, path)
        run = torch.export.load(path).module() if way == "pt2" else None
    for batch, count in ((3, 37), (1, 1), (2, 16))[: 1 if way == "compile" else 3]:
        x = points(name, batch, 2, count).float()
        if run is None:
            found = torch.from_numpy(
                onnxruntime.InferenceSession(path).run(None, {"x": x.numpy()})[0]
            )
        else:
            found = run(x)
        assert difference(kind, name, found, module(x)) < 2e-3


def test_the_mask_of_an_array_counts_as_valid():
    network, x = block("unet", "quaternion"), points("quaternion", 1, 2, 20)
    valid = (torch.arange(20) % 9 < 5).expand(1, 2, 20)
    masked = np.ma.array(x.numpy(), mask=~valid[..., None].expand_as(x).numpy())
    assert torch.equal(network(masked), network(x, valid=valid))
