"""Each public name goes through TorchScript and pt2, or is refused by name."""

import inspect
import linecache
import types

import lightning
import pytest
import torch

import torch_pyramid
from tests.helpers import noisy_pair
from torch_pyramid import export

LAYER = 'PseudoReversePyramid("quaternion", levels=1, mask="four_point")'
MAPS = {
    "difference": "(x, y)",
    "dist": "(x, y)",
    "dist2": "(x, y)",
    "logmap": "(x, y)",
    "projx": "(x)",
    "expmap": "(x, u)",
    "retr": "(x, u)",
    "proju": "(x, y)",
    "egrad2rgrad": "(x, y)",
    "inner": "(x, u, u)",
    "norm": "(x, u)",
    "transp": "(x, y, u)",
    "to_detail": "(x, u)",
    "from_detail": "(x, d)",
    "displace": "(x, d)",
}
MANIFOLDS = {
    "UnitQuaternion": "quaternion",
    "SO3": "so3",
    "SE3": "se3",
    "Pose": "pose",
    "Sphere": "sphere",
    "SPD": "spd",
}
EDITS = {
    "detail_norms": "ops.detail_norms(m(x))[0]",
    "drop_even": "m.synthesis(ops.drop_even(m(x)))",
    "enhance": "m.synthesis(ops.enhance(m(x)))",
    "flatten": "ops.flatten(m(x))",
    "keep_largest": "m.synthesis(ops.keep_largest(m(x), 3))",
    "shrink": "m.synthesis(ops.shrink(m(x), 0.01))",
    "unflatten": "m.synthesis(ops.unflatten(2 * ops.flatten(m(x)), m(x)))",
    "upsample": 'ops.upsample(x, "quaternion", times=2)',
}
METHODS = {
    "forward": "m(x).coarse",
    "synthesis": "m.synthesis(m(x))",
    "with_facts": "m.with_facts((x, [x])).coarse",
    "approximations": "m.approximations(m(x))[0]",
    "from_coarse": "m.from_coarse(m(x).coarse, x.shape[1])",
    "coefficients": "m.coefficients(x, x[:, 0])",
    "from_coefficients": "m.from_coefficients(x[..., :3], x[:, 0])",
    "refine": "m.refine(x)",
    "decimate": "m.decimate(x)",
    "noise_gains": "x * m.noise_gains()[1]",
    "level_lengths": "x * m.level_lengths(torch.tensor(9))[0]",
    "xi": "x * m.xi[0].float()",
}
# For each name: the module `m` that a network holds, what its `forward` returns, and the points.
EXPORTED = {
    **{f"PseudoReversePyramid.{name}": (LAYER, code) for name, code in METHODS.items()},
    **{f"ops.{name}": (LAYER, code) for name, code in EDITS.items()},
    "Pyramid": (
        LAYER,
        "m.synthesis(Pyramid(m(x).coarse, m(x).detach().details)._replace(x[:, ::2]))",
    ),
    "InversePyramid": (f"torch.nn.Sequential(layer := {LAYER}, InversePyramid(layer))", "m(x)"),
    "PyramidLoss": ('PyramidLoss("quaternion", 1)', "m(x, x.flip(1))"),
    "LearnedDenoiser": ('LearnedDenoiser("quaternion", levels=2, width=8)', "m(x)"),
    "convert": (LAYER, 'convert(x, "quaternion", "rot6d")'),
    "nn.PyramidUNet": ('nn.PyramidUNet("quaternion", 1, 1, 4)', "m(x.unsqueeze(1))"),
    "nn.ManifoldConv1d": ('nn.ManifoldConv1d("quaternion", 1, 2, 3)', "m(x.unsqueeze(1)).abs()"),
    "nn.PyramidFeatures": ('nn.PyramidFeatures("quaternion", 1)', "m(x.unsqueeze(1))"),
    **{
        f"manifolds.{kind}": (
            f"manifolds.{kind}()",
            "y = x.flip(1); u = m.logmap(x, y); d = m.difference(x, y); return torch.cat(["
            + ", ".join(f"m.{name}{given}.unsqueeze(-1).flatten(2)" for name, given in MAPS.items())
            + "], -1)",
            name,
        )
        for kind, name in MANIFOLDS.items()
    },
}
REFUSED = {
    "denoise": (LAYER, 'denoise(x, "quaternion")', "load_denoiser"),
    "resample": (LAYER, 'resample(x, "quaternion", torch.arange(x.shape[1]), [1.5])', "upsample"),
    "codec.encode": (LAYER, 'codec.encode(x, "quaternion")', "outside"),
    "codec.decode": (LAYER, "codec.decode(x)", "before"),
    "LiveFilter": ('LiveFilter("quaternion")', "m(x)", "alone"),
    "Trajectory": ('Trajectory(torch.zeros(9, 3), "rotvec", levels=1)', "m()", "detach"),
}
# These build modules, design filters, or deal with files and pictures. No `forward` calls them.
OUTSIDE_FORWARD = (
    "Mask",
    "condition_number",
    "pseudo_reverse",
    "export",
    "load_denoiser",
    "save_denoiser",
    "use_kernels",
    "codec.CodecError",
    "io.",
    "masks.",
    "plotting.",
    "streaming.",
    "theory.",
    "training.",
)
QUICK_IN_PT2 = (
    "convert",
    "PseudoReversePyramid.noise_gains",
)


def public_names():
    for name in torch_pyramid.__all__:
        if isinstance(found := getattr(torch_pyramid, name), types.ModuleType):
            yield from (f"{name}.{own}" for own in found.__all__)
        elif name == "PseudoReversePyramid":
            yield from (
                f"{name}.{own}" for own in vars(found) if own[0] != "_" and own != "manifold"
            )
        else:
            yield name


def network(holds, code, base="torch.nn.Module"):
    body = code if "return" in code else f"return {code}"
    source = (
        f"class Network({base}):\n    def __init__(self):\n        super().__init__()\n"
        f"        self.m = {holds}\n    def forward(self, x):\n        "
        + body.replace("; ", "\n        ")
        .replace("m(", "self.m(")
        .replace("m.", "self.m.")
        .replace("norself.m(", "norm(")
    )
    name = f"<network {hash(source)}>"
    linecache.cache[name] = len(source), None, source.splitlines(True), name
    scope = {own: getattr(torch_pyramid, own) for own in torch_pyramid.__all__}
    exec(
        compile(source, name, "exec"),
        scope := scope | {"torch": torch, "lightning": lightning, "__name__": __name__},
    )
    assert inspect.getsource(scope["Network"].forward)
    return scope["Network"]().eval()


def test_no_public_name_is_forgotten():
    assert {n for n in public_names() if not n.startswith(OUTSIDE_FORWARD)} == {*EXPORTED, *REFUSED}


@pytest.mark.parametrize(
    ("name", "suffix"),
    [
        pytest.param(
            name, suffix, marks=[pytest.mark.slow] * (suffix == "pt2" and name not in QUICK_IN_PT2)
        )
        for name in EXPORTED
        for suffix in ("pt", "pt2")
    ],
)
def test_it_exports_for_other_sizes(name, suffix, tmp_path):
    if (name, suffix) == ("manifolds.SPD", "pt2"):
        pytest.skip("tracing all of SPD's maps at once takes too long; its layer is tested in pt2")
    holds, code, manifold = (*EXPORTED[name], "quaternion")[:3]
    module, path = network(holds, code), tmp_path / f"network.{suffix}"
    export(module, path, example=noisy_pair(manifold, 3, 40)[0].float())
    loaded = torch.jit.load(path) if suffix == "pt" else torch.export.load(path).module()
    x = noisy_pair(manifold, 2, 23)[0].float()
    torch.testing.assert_close(loaded(x), module(x), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("suffix", ["pt", "pt2"])
@pytest.mark.parametrize("name", REFUSED)
def test_it_is_refused_with_what_to_use_instead(name, suffix, tmp_path):
    holds, code, instead = REFUSED[name]
    with pytest.raises(ValueError, match=rf"{name.split('.')[-1]}.*{instead}"):
        export(network(holds, code), tmp_path / f"a.{suffix}", example=torch.eye(4).repeat(2, 9, 1))
    assert not [*tmp_path.iterdir()]


@pytest.mark.parametrize("suffix", ["pt", "pt2"])
def test_a_lightning_module_exports(suffix, tmp_path):
    module, path = (
        network(LAYER, "m.decimate(x)", "lightning.LightningModule"),
        tmp_path / f"a.{suffix}",
    )
    export(module, path)
    loaded = torch.jit.load(path) if suffix == "pt" else torch.export.load(path).module()
    x = noisy_pair("quaternion", 2, 23)[0].float()
    torch.testing.assert_close(loaded(x), module(x))
    with pytest.raises(RuntimeError, match="not attached"):
        _ = module.trainer


def test_a_trace_is_refused_if_the_users_code_branches(tmp_path):
    module = network(LAYER, 'convert(x, "quaternion", "so3") * (2 if x.shape[1] > 30 else 1)')
    with pytest.raises(ValueError, match=r"depends on its input.*pt2"):
        export(module, tmp_path / "a.pt")
