"""The site of `make docs`. The pages are plain Markdown, so this adds the menu and reference."""

import inspect
from typing import Any

import torch_pyramid

project, release = "torch_pyramid", torch_pyramid.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc, include_patterns = "README", ["README.md", "CHANGELOG.md", "docs/*.md"]
html_theme, html_title, html_show_copyright = "furo", f"{project} {release}", False
myst_heading_anchors, default_role = 3, "literal"
autodoc_typehints, autodoc_member_order, autodoc_inherit_docstrings = "none", "bysource", False
napoleon_use_param = napoleon_use_rtype = add_module_names = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

MENU = {
    "Start": "tutorial method gallery recipes",
    "Guides": "layer choosing networks training denoising live files deployment",
    "Look up": "reference glossary figures paper formats ../CHANGELOG",
    "Contribute": "architecture data",
}
# Hooks of torch and Lightning, and helpers of the package itself.
UNLISTED = "get_extra_state, set_extra_state, is_from_version_1, setup, loss, parts, turns"
OF_A_MANIFOLD = "difference, displace, to_detail, from_detail"


def menu() -> str:
    trees = [
        f"```{{toctree}}\n:hidden:\n:caption: {caption}\n\n"
        + "".join(f"docs/{page}\n" for page in pages.split())
        + "```\n"
        for caption, pages in MENU.items()
    ]
    return "\n".join(trees)


def entries(module: Any) -> str:
    """A directive for each public name."""
    lines = [f".. currentmodule:: {module.__name__}"]
    for name in module.__all__:
        own = getattr(module, name)
        if module is not torch_pyramid and own is getattr(torch_pyramid, name, None):
            continue
        if inspect.isclass(own):
            members = OF_A_MANIFOLD if module is torch_pyramid.manifolds else ""
            lines += [f".. autoclass:: {name}\n   :members: {members}"]
            lines[-1] += f"\n   :exclude-members: {UNLISTED}"
        elif not inspect.ismodule(own):
            lines += [f".. autofunction:: {name}"]
    return "\n\n".join(lines)


def reference() -> str:
    text = f"## Top level\n\n```{{eval-rst}}\n{entries(torch_pyramid)}\n```\n"
    for name in torch_pyramid.__all__:
        if inspect.ismodule(module := getattr(torch_pyramid, name)):
            summary = f".. automodule:: {module.__name__}"
            text += f"\n## {name}\n\n```{{eval-rst}}\n{summary}\n\n{entries(module)}\n```\n"
    return text


def setup(app: Any) -> None:
    additions = {root_doc: menu, "docs/reference": reference}

    def add(_: Any, page: str, source: list[str]) -> None:
        source[0] += "\n" + additions.get(page, str)()

    app.connect("source-read", add)
