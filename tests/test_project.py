"""What the docs promise about the project itself."""

import ast
import inspect
import re

import pytest

import torch_pyramid
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
# A part may import only from the rows above its own.
LAYERS = [
    {"_atomic", "_runtime", "_options"},
    {"_geoopt"},
    {"filters", "manifolds", "pyramid"},
    {"storage"},
    {"transform"},
    {"sampling", "masks", "conversion"},
    {"ops", "nn", "codec", "trajectory"},
    {"denoising", "theory"},
    {"io", "live"},
    {"pyr", "training", "plotting", "exporting", "streaming"},
    {"recordings", "demo", "self_test"},
    {"cli"},
    {"__main__"},
]


def examples_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.unpatched
@pytest.mark.parametrize("page", [*filter(examples_of, PAGES)], ids=lambda page: page.stem)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    program = "\n".join(examples_of(page))
    assert "assert " in program
    exec(compile(program, str(page), "exec"), {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def public_names():
    for name in torch_pyramid.__all__:
        own = getattr(torch_pyramid, name)
        inner = {f"{name}.{each}": getattr(own, each) for each in getattr(own, "__all__", [])}
        yield from (inner or {name: own}).items()


def test_every_public_name_explains_itself():
    for name, own in public_names():
        if inspect.isclass(own) and issubclass(own, Exception):
            continue
        text, signature = inspect.getdoc(own), inspect.signature(own)
        for argument in signature.parameters:
            assert re.search(rf"\b{argument}\b(?:, \w+)*[:`]", text), f"{name} omits {argument}"
        assert "Example:" in text, name
        if not inspect.isclass(own):
            assert "Raises:" in text, name
            assert "Returns:" in text or signature.return_annotation is None, name


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, *rest = (prefix + alias.name).split(".")
                if package == "torch_pyramid" and rest != ["__version__"]:
                    yield rest[0]


def test_imports_point_one_way():
    package = ROOT / "torch_pyramid"
    height = {part: row for row, parts in enumerate(LAYERS) for part in parts}
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        own = path.relative_to(package).parts[0].removesuffix(".py")
        for part in set(imported_parts(path)) - {own}:
            assert height[part] < height[own], f"{path} imports {part}"


def test_no_private_name_of_a_dependency_is_used():
    for path in (ROOT / "torch_pyramid").rglob("*.py"):
        private = re.findall(
            r"\b(?:torch|numba|geoopt|lightning)(?:\.\w+)*(?:\.| import )_[a-zA-Z]\w*",
            path.read_text("utf-8"),
        )
        # torch documents these two ways to teach it a container, and has no others.
        known = {"torch.utils import _pytree", "torch.utils.data._utils"}
        assert set(private) <= known, path
