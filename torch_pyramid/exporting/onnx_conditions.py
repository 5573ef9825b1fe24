"""An ONNX file refuses the sizes at which its traced code would have taken another branch."""

from typing import Any

from onnxscript import ir

# SymPy's classes, in which torch states conditions on sizes, and ONNX's operators.
_OPERATORS = {
    "Add": "Add", "Mul": "Mul", "Pow": "Pow", "CleanDiv": "Div", "Mod": "Mod",
    "PythonMod": "Mod", "Max": "Max", "Min": "Min", "And": "And", "Or": "Or", "Equality": "Equal",
    "StrictLessThan": "Less", "LessThan": "LessOrEqual", "StrictGreaterThan": "Greater",
    "GreaterThan": "GreaterOrEqual",
}  # fmt: skip


def require_in_graph(graph: Any, conditions: list[Any], sizes: list[Any]) -> None:
    """Let the input pass only where all conditions hold. `sizes` has a symbol for each free axis.

    ONNX has no assertion. A failed condition indexes out of bounds, and ONNX Runtime's message
    shows the name of that node.
    """
    (x,), nodes = graph.inputs, []
    uses = list(x.uses())

    def node(operator: str, *inputs: Any, **attributes: Any) -> Any:
        nodes.append(ir.Node("", operator, inputs, ir.convenience.convert_attributes(attributes)))
        nodes[-1].outputs[0].name = f"size_check_{len(nodes)}"
        return nodes[-1].outputs[0]

    def value_of(term: Any) -> Any:
        kind = type(term).__name__
        if term in sizes and not term.is_Integer:
            return node("Gather", shape, node("Constant", value_int=sizes.index(term)))
        if term.is_Integer:
            return node("Constant", value_int=int(term))
        if kind in ("Not", "Unequality"):
            return node("Not", value_of(~term))
        if kind == "FloorDiv":  # ONNX's division rounds toward zero
            above, below = map(value_of, term.args)
            return node("Div", node("Sub", above, node("Mod", above, below)), below)
        if kind not in _OPERATORS:
            raise ValueError(
                f"this module depends on the sizes of its input by {term}, which an ONNX file "
                "cannot check; use pt2"
            )
        result, *others = map(value_of, term.args)
        for other in others:
            result = node(_OPERATORS[kind], result, other)
        return result

    checked = shape = node("Shape", x)
    for condition in conditions:
        failed = node("Cast", node("Not", value_of(condition)), to=int(ir.DataType.INT64))
        zero = node("Gather", node("Constant", value_ints=[0]), failed)
        named = {size: f"x.shape[{axis}]" for axis, size in enumerate(sizes) if size.is_Symbol}
        text = condition.xreplace({size: type(size)(name) for size, name in named.items()})
        nodes[-1].name = f"this file holds only where {text} (check {len(nodes)})"
        checked = node("Add", checked, zero)
    passed = node("Reshape", x, checked)
    for user, place in uses:
        user.replace_input_with(place, passed)
    graph.insert_before(graph[0], nodes)
