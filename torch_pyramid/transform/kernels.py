"""Compile a function of planes to one CPU kernel that serves every shape."""

import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import torch
from torch import Tensor

Kernel = Callable[..., list[Tensor]]
_OPTIONS = {
    "size_asserts": False,
    "alignment_asserts": False,
    "pattern_matcher": False,
    "cpp.enable_loop_tail_vec": False,  # half the code to generate
}


def compile_for_all_shapes(function: Kernel, examples: list[Tensor]) -> Kernel:
    """Compile for arguments like `examples`. Nothing checks that later ones keep to these rules.

    - Planes `(c, rows, samples)` may have any rows and samples, and any strides but the last.
    - Planes `(c, 1, samples)` may have any samples, and must be contiguous.
    - Sizes that are equal in the examples stay equal, and other arguments keep their shape.
    """
    # A new thread is free of the dispatch state of the operator call that we are inside.
    with ThreadPoolExecutor(1) as thread:
        try:
            compiled = thread.submit(_build, function, examples).result()
        except Exception as cause:  # the compiler's internals differ between versions of torch
            warnings.warn(f"a pyramid step runs uncompiled: {cause!r}", stacklevel=1)
            return function
    return lambda *arguments: compiled([*arguments])


def _build(function: Kernel, examples: list[Tensor]) -> Callable[[list[Tensor]], list[Tensor]]:
    """Trace once and go straight to code generation: autograd's passes would triple the time."""
    from torch._dispatch.python import enable_python_dispatcher
    from torch._inductor import compile_fx, config, decomposition, virtualized
    from torch._subclasses import FakeTensorMode, functional_tensor
    from torch.fx.experimental import proxy_tensor, symbolic_shapes

    mode = FakeTensorMode(shape_env=symbolic_shapes.ShapeEnv(), allow_non_fake_inputs=True)
    mode.cache_enabled = False  # with symbolic sizes it costs more than it saves
    fakes = [_stand_in(mode, example, place) for place, example in enumerate(examples)]
    pure = functional_tensor.dispatch_functionalize(function)
    with mode, enable_python_dispatcher():
        graph = proxy_tensor.make_fx(pure, decomposition.select_decomp_table())(*fakes)
    graph.graph.eliminate_dead_code()
    with (
        config.patch(_OPTIONS),
        virtualized.V.set_fake_mode(mode),
        torch._guards.tracing(torch._guards.TracingContext(mode)),
    ):
        compiled: Any = compile_fx.compile_fx_inner(graph, fakes, is_inference=True)
    return compiled.current_callable


def _stand_in(mode: Any, example: Tensor, place: int) -> Tensor:
    from torch.fx.experimental.symbolic_shapes import DimDynamic, StatelessSymbolicContext

    if example.dim() != 3:
        return mode.from_tensor(example, static_shapes=True)
    strides = [DimDynamic.INFER_STRIDE] * 3
    if example.shape[1] > 1:
        # Unrelated numbers, so that the compiler sees no relation between sizes and strides.
        between_rows = example.shape[-1] + 101 + 6 * place
        loose = (between_rows * example.shape[1] + 7, between_rows, 1)
        example = torch.empty_strided(example.shape, loose, dtype=example.dtype)
        strides[:2] = [DimDynamic.DYNAMIC] * 2
    sizes = [DimDynamic.STATIC, DimDynamic.DUCK, DimDynamic.DUCK]
    return mode.from_tensor(example, symbolic_context=StatelessSymbolicContext(sizes, strides))
