"""A module as a program whose sizes may vary, and the conditions that its own code puts on them."""

import copy
import re
from bisect import bisect_left
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import sympy
import torch
from torch import Tensor, nn
from torch.export import ExportedProgram as Program
from torch.utils import _pytree as pytree

from torch_pyramid.denoising.learned import LearnedDenoiser
from torch_pyramid.manifolds.geometry import EuclideanGeometry
from torch_pyramid.manifolds.layouts import LayoutGeometry
from torch_pyramid.nn import ManifoldConv1d, PyramidFeatures, PyramidUNet
from torch_pyramid.nn.points import Points
from torch_pyramid.pyramid import Pyramid
from torch_pyramid.transform.gate.gate import Gate
from torch_pyramid.transform.kernels.switch import in_this_thread
from torch_pyramid.transform.layer import PseudoReversePyramid

_OURS = (PseudoReversePyramid, LearnedDenoiser, PyramidUNet, PyramidFeatures, ManifoldConv1d)


class Traced(NamedTuple):
    """`sizes` are those of the input, as symbols or numbers. `conditions` are on those symbols."""

    program: Program
    gives_pyramid: bool
    sizes: list[Any]
    conditions: list[Any]


class Plain(nn.Module):
    """A Pyramid in a stored graph could not be loaded without this package."""

    def __init__(self, module: nn.Module, kinds: list[type]) -> None:
        super().__init__()
        self.module, self.note = module, kinds.append

    def forward(self, x: Tensor) -> Any:
        self.note(type(result := self.module(x)))
        return pytree.tree_map(_as_tuple, result, is_leaf=lambda part: isinstance(part, Pyramid))


def _as_tuple(part: Any) -> Any:
    if not isinstance(part, Pyramid):
        return part
    return (part.coarse, *part.details, *([] if part.lengths is None else [part.lengths]))


def trace(module: nn.Module, gate: Gate | None, example: Tensor) -> Traced:
    """It takes every size at which it is right. Those of `example` are among them."""
    kinds: list[type] = []
    gate = gate or Gate(EuclideanGeometry(), 0)
    rank, channels = gate.geometry.point_rank, gate.channel_axis
    fixed = [*range(example.dim())[-rank:]] if channels is None else [channels % example.dim()]
    if (block := _block_of(module, gate)) and (block.channels or type(module) not in _OURS):
        # The user's module may rearrange its input, and then the tracer finds the channels.
        fixed += [1] * (example.dim() == 3 + rank and example.shape[1] == (block.channels or 1))
    if isinstance(module, LearnedDenoiser) and module.options["skeleton"]:
        fixed.append(
            example.dim() - rank - 1 - (gate.time_among(example.dim()) == example.dim() - rank - 1)
        )
    free = [axis for axis in range(example.dim()) if axis not in fixed]
    point = _a_point(example, free, rank)

    def traced(sizes: Sequence[int]) -> Traced:
        shapes = (dict.fromkeys(free, torch.export.Dim.AUTO),)
        x = example.new_zeros(sizes)
        program = torch.export.export(
            Plain(module, kinds), (x,), dynamic_shapes=shapes, strict=False
        )
        if isinstance(module, _OURS):
            return Traced(for_all_sizes(program), Pyramid in kinds, [], [])
        return _with_conditions(program, Pyramid in kinds, _probe(module, point), x)

    # A tracer takes a size of 1 for fixed, also that of a coarse curve.
    roomy = [
        5 + axis if axis in free and size < 2 else size for axis, size in enumerate(example.shape)
    ]
    levels = [
        part.levels if isinstance(part, PseudoReversePyramid) else 9
        for part in module.modules()
        if isinstance(part, PseudoReversePyramid | LearnedDenoiser)
    ]
    enough = max(levels, default=9)
    if roomy[time := gate.given_time(example.dim())] <= 4 << enough:
        roomy[time] = max(1031, (4 << min(enough, 18)) + 7)
    if roomy == list(example.shape):
        return traced(roomy)
    try:
        found = traced(roomy)
    except (RuntimeError, ValueError, IndexError):  # the user's code needs its own sizes
        return traced(example.shape)
    own = dict(zip(found.sizes, example.shape, strict=False))
    is_default = all(example.shape[axis] == 1 for axis in free)
    return (
        found if is_default or all(c.subs(own) for c in found.conditions) else traced(example.shape)
    )


def _with_conditions(program: Program, gives_pyramid: bool, probe: Any, x: Tensor) -> Traced:
    given = program.graph.find_nodes(op="placeholder")[-1].meta["val"]
    sizes = [
        size.node.expr if isinstance(size, torch.SymInt) else sympy.Integer(size)
        for size in given.shape
    ]
    # torch's own questions about strides are none of the user's.
    of_strides, shapes = re.compile(r"\(_prims|linalg_eigh"), given.fake_mode.shape_env
    asked = [shapes.replace(g.expr) for g in shapes.guards if not of_strides.search(str(g.sloc))]
    conditions = [condition for condition in asked if condition.free_symbols]

    def is_right(axis: int, count: int) -> bool:
        part = x.narrow(axis, 0, count)
        values = {s: n for s, n in zip(sizes, part.shape, strict=True) if s.is_Symbol}
        is_refused = any(c.subs(values) is sympy.false for c in conditions)
        return is_refused or probe(program, part)

    # The tracer answers "is it 1?" with no, and keeps no note of that. So each axis is tried at
    # the sizes that halve to 1.
    for axis, (size, most) in enumerate(zip(sizes, x.shape, strict=True)):
        tried = [1 << k for k in range((most - 1).bit_length())] if size.is_Symbol else []
        if wrong := next((n for n in reversed(tried) if not is_right(axis, n)), 0):
            above = range(wrong + 1, min(2 * wrong, most))
            least = above.start + bisect_left(above, True, key=partial(is_right, axis))
            conditions.append(sympy.Ge(size, least, evaluate=False))
            span = program.range_constraints[size]
            program.range_constraints[size] = type(span)(max(least, span.lower), span.upper)
    return Traced(
        program if conditions else for_all_sizes(program), gives_pyramid, sizes, conditions
    )


def _a_point(example: Tensor, free: list[int], rank: int) -> Tensor:
    """The example's first, since functions such as `upsample` check values; or else any."""
    first = example[tuple(slice(1 if axis in free else None) for axis in range(example.dim()))]
    if first.any() and first.isfinite().all():
        return first.detach()
    if rank == 2:
        return torch.eye(*first.shape[-2:]).to(first)
    return torch.arange(first.shape[-1]).to(first).cos()


def _probe(module: nn.Module, point: Tensor) -> Any:
    """Whether a program gives what the module does, on some input near that point."""
    plain = Plain(copy.deepcopy(module), [])
    for part in plain.modules():
        if hasattr(part, "validate"):  # the input is arbitrary
            part.validate = False  # type: ignore[assignment]

    @torch.no_grad()
    def agrees(program: Program, like: Tensor) -> bool:
        x = torch.arange(like.numel(), device=like.device).sin().reshape(like.shape).to(like) / 20
        x = x + point
        results = []
        for run in (plain, lambda x: _run_unchecked(program, x)):
            with torch.random.fork_rng([]), in_this_thread("never"):
                try:
                    results.append([r for r in pytree.tree_leaves(run(x)) if isinstance(r, Tensor)])
                except (RuntimeError, ValueError, IndexError, AssertionError):
                    return False
        return len(results[0]) == len(results[1]) and all(
            a.shape == b.shape and torch.allclose(a, b, 1e-3, 1e-3, equal_nan=True)
            for a, b in zip(*results, strict=True)
        )

    return agrees


def _run_unchecked(program: Program, x: Tensor) -> Any:
    """Its bare graph, which takes the weights first and does not look at the sizes."""
    stored = {**program.constants, **program.state_dict}
    specs = program.graph_signature.input_specs
    return program.graph_module(*(stored[s.target].clone() if s.target else x for s in specs))


def _block_of(module: nn.Module, gate: Gate) -> Points | None:
    """The block that reads the module's input, if one does."""
    return next((p for p in module.modules() if isinstance(p, Points) and p.gate is gate), None)


def default_example(module: nn.Module, gate: Gate) -> Tensor:
    point = [3 if size < 0 else size for size in gate.geometry.point_shape]
    axis, channels = gate.time_axis, gate.channel_axis
    if (block := _block_of(module, gate)) is not None:
        if block.channels is None and module.__class__ is not PyramidFeatures:
            raise ValueError("export cannot tell how many channels the input has; pass example=")
        point = point if block.size is None else [block.size] * len(point)
        return torch.zeros(1, block.channels or 1, 1, *point)
    if isinstance(module, LearnedDenoiser) and module.options["skeleton"]:
        x = torch.zeros(1, module.options["skeleton"]["joints"], 1, *point)
        return x if axis is None else x.movedim(2, axis).contiguous()
    if channels is not None:
        rank = max(3, *(a + 1 if a >= 0 else -a for a in (axis or 0, channels)))
        return torch.zeros(*[1] * (rank - 1), *point).movedim(-1, channels)
    axes = 3 if axis is not None or (isinstance(module, LearnedDenoiser) and module.joints) else 2
    if axis is not None:
        axes = max(axis + 2, 2) if axis >= 0 else max(-axis - len(point) + 1, 2)
        axes = max(axis + 1, 2) if axis >= 0 and isinstance(gate.geometry, LayoutGeometry) else axes
    return torch.zeros(*[1] * axes, *point)


def for_all_sizes(program: Program) -> Program:
    """Without this, a file refuses a batch of one and sequences of under `2^levels` samples.

    The tracer assumes that no size is 1, as a coarse one often is. Strides alone made it ask.
    """
    ranges = {size: type(span)(0, span.upper) for size, span in program.range_constraints.items()}
    for node in program.graph.find_nodes(
        op="call_function", target=torch.ops.aten.sym_constrain_range_for_size.default
    ):
        program.graph.erase_node(node)
    program.graph.find_nodes(op="placeholder")[-1].meta["val"].fake_mode.shape_env.guards.clear()
    graph = program.graph_module, program.graph, program.graph_signature, program.state_dict
    rest = program.module_call_graph, program.example_inputs, program.constants
    return Program(*graph, ranges, *rest, verifiers=program.verifiers)
