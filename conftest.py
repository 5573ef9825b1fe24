"""The examples in docstrings run in an empty folder, with the names that the reference assumes."""

import numpy as np
import pytest
import torch

import torch_pyramid


@pytest.fixture(autouse=True)
def _as_a_reader_would(request, monkeypatch):
    if isinstance(request.node, pytest.DoctestItem):
        public = {name: getattr(torch_pyramid, name) for name in torch_pyramid.__all__}
        request.getfixturevalue("doctest_namespace").update(public, torch=torch, np=np)
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
        torch.manual_seed(0)
