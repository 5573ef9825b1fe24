"""Compile a function of planes to one CPU kernel that serves every shape."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import torch
from torch import Tensor

Kernel = Callable[..., list[Tensor]]


def compile_for_all_shapes(function: Kernel, examples: list[Tensor]) -> Kernel:
    """Compile for arguments like `examples`.

    Planes `(c, rows, samples)` may then have any rows, samples and strides, as long as sizes that
    are equal in the examples stay equal. Other arguments keep their shape. Nothing checks this.
    """
    # A new thread is free of the dispatch state of the operator call that we are inside.
    with ThreadPoolExecutor(1) as thread:
        compiled = thread.submit(_build, function, examples).result()

    def run(*arguments: Tensor) -> list[Tensor]:
        return compiled(*(a if a.stride(-1) == 1 else a.contiguous() for a in arguments))

    return run


def _build(function: Kernel, examples: list[Tensor]) -> Kernel:
    from torch._dispatch.python import enable_python_dispatcher
    from torch._inductor import compile as compile_graph
    from torch._subclasses import FakeTensorMode
    from torch.fx.experimental import proxy_tensor, symbolic_shapes

    kind = symbolic_shapes.DimDynamic
    any_shape: Any = symbolic_shapes.StatelessSymbolicContext(
        dynamic_sizes=[kind.STATIC, kind.DUCK, kind.DUCK],
        dynamic_strides=[kind.DYNAMIC, kind.DYNAMIC, kind.INFER_STRIDE],
    )
    mode = FakeTensorMode(shape_env=symbolic_shapes.ShapeEnv(), allow_non_fake_inputs=True)
    fakes = []
    for place, example in enumerate(examples):
        if example.dim() != 3:
            fakes.append(mode.from_tensor(example, static_shapes=True))
            continue
        # Unrelated numbers, so that the compiler sees no relation between sizes and strides.
        between_rows = example.shape[-1] + 101 + 6 * place
        strides = (between_rows * example.shape[1] + 7, between_rows, 1)
        loose = torch.empty_strided(example.shape, strides, dtype=example.dtype)
        fakes.append(mode.from_tensor(loose, symbolic_context=any_shape))
    with mode, enable_python_dispatcher():
        graph = proxy_tensor.make_fx(function)(*fakes)
    return compile_graph(graph, list(fakes), options={"size_asserts": False})
