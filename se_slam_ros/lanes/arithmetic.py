"""The type of lanes, and what can be computed with them."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
Lanes = Any  # in annotations
INDEX = ir.IntType(32)


class LanesType(types.Type):
    def __init__(self, name: str, item: Any, element: ir.Type) -> None:
        super().__init__(name)
        self.item = item
        self.vector = ir.VectorType(element, LANES)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, kind.vector)


MASKS = LanesType("Masks", types.boolean, ir.IntType(1))
INTS = LanesType("Ints", types.int32, ir.IntType(32))
FLOATS = LanesType("Floats", types.float32, ir.FloatType())


def kind_of(*operands: Any) -> LanesType:
    """The lanes that can hold them all."""
    items = [each.item if isinstance(each, LanesType) else each for each in operands]
    if any(isinstance(item, types.Float) for item in items):
        return FLOATS
    return INTS if any(isinstance(item, types.Integer) for item in items) else MASKS


def widened(context: Any, builder: Any, value: Any, own: Any, kind: LanesType) -> Any:
    """A number, or lanes of the type `own`, as lanes of this `kind`."""
    if not isinstance(own, LanesType):
        first = builder.insert_element(kind.vector(None), context.cast(builder, value, own, kind.item), INDEX(0))
        return builder.shuffle_vector(first, first, INTS.vector(None))
    if own == MASKS and kind != MASKS:
        value, own = builder.zext(value, INTS.vector), INTS
    return value if own == kind else builder.sitofp(value, kind.vector)


def _call(builder: Any, name: str, result: ir.Type, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), arguments)


def _compare(builder: Any, symbol: str, a: Any, b: Any) -> Any:
    return (builder.fcmp_ordered if a.type == FLOATS.vector else builder.icmp_signed)(symbol, a, b)


def _unary(function: Callable[..., Any], emit: Callable[[Any, Any], Any]) -> None:
    type_callable(function)(lambda _: lambda a: a if isinstance(a, LanesType) else None)
    lower_builtin(function, LanesType)(lambda _, builder, __, values: emit(builder, values[0]))


def _binary(function: Callable[..., Any], emit: Callable[[Any, Any, Any], Any], result: Any = None) -> None:
    """`emit` gets both operands as the same kind of lanes, which is that of the `result` unless one is given."""

    def typer(a: Any, b: Any) -> Any:
        return (result or kind_of(a, b)) if isinstance(a, LanesType) or isinstance(b, LanesType) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = kind_of(*signature.args, signature.return_type)
        return emit(
            builder, *(widened(context, builder, *each, kind) for each in zip(values, signature.args, strict=True))
        )

    type_callable(function)(lambda _: typer)
    for plain in (types.Number, types.Boolean):
        lower_builtin(function, LanesType, plain)(lower)
        lower_builtin(function, plain, LanesType)(lower)
    lower_builtin(function, LanesType, LanesType)(lower)


def _instruction(on_floats: str, on_integers: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: getattr(builder, on_floats if a.type == FLOATS.vector else on_integers)(a, b)


def _comparison(symbol: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: _compare(builder, symbol, a, b)


def _register_power() -> None:
    """By a plain whole number."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        base = widened(context, builder, values[0], signature.args[0], FLOATS)
        exponent = context.cast(builder, values[1], signature.args[1], types.int32)
        return _call(builder, f"powi.v{LANES}f32.i32", base.type, base, exponent)

    def typer(base: Any, exponent: Any) -> Any:
        return FLOATS if isinstance(base, LanesType) and isinstance(exponent, types.Integer) else None

    type_callable(operator.pow)(lambda _: typer)
    lower_builtin(operator.pow, LanesType, types.Integer)(lower)


def _register() -> None:
    for name in ("add", "sub", "mul"):
        for function in (getattr(operator, name), getattr(operator, f"i{name}")):
            _binary(function, _instruction(f"f{name}", name))
    for name, instruction in {"and": "and_", "or": "or_", "xor": "xor", "lshift": "shl", "rshift": "ashr"}.items():
        for function in (getattr(operator, f"__{name}__"), getattr(operator, f"i{name}")):
            _binary(function, _instruction(instruction, instruction))
    for name, symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
        _binary(getattr(operator, name), _comparison(symbol), MASKS)
    for function in (operator.truediv, operator.itruediv):
        _binary(function, _instruction("fdiv", "fdiv"), FLOATS)
    _register_power()
    # As in Python, these two give the first operand if either is NaN.
    _binary(min, lambda builder, a, b: builder.select(_compare(builder, "<", b, a), b, a))
    _binary(max, lambda builder, a, b: builder.select(_compare(builder, ">", b, a), b, a))
    _unary(operator.invert, lambda builder, a: builder.not_(a))
    _unary(
        operator.neg, lambda builder, a: builder.fneg(a) if a.type == FLOATS.vector else builder.sub(a.type(None), a)
    )
    _unary(abs, lambda builder, a: _call(builder, f"fabs.v{LANES}f32", a.type, a))
    _unary(np.sqrt, lambda builder, a: _call(builder, f"sqrt.v{LANES}f32", a.type, a))


_register()


@intrinsic
def _where(typing: Any, condition: Any, a: Any, b: Any) -> Any:
    kind = kind_of(a, b) if condition == MASKS else typing.unify_types(types.unliteral(a), types.unliteral(b))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], signature.args[1:], strict=True)
        if condition == MASKS:
            return builder.select(values[0], *(widened(context, builder, *pair, kind) for pair in pairs))
        return builder.select(values[0], *(context.cast(builder, *pair, kind) for pair in pairs))

    return kind(condition, a, b), emit


@intrinsic
def _filled(_: Any, value: Any) -> Any:
    kind = kind_of(value)
    return kind(value), lambda context, builder, _, values: widened(context, builder, values[0], value, kind)


def _counted(context: Any, builder: Any, first: Any, own: Any) -> Any:
    return builder.add(widened(context, builder, first, own, INTS), INTS.vector(list(range(LANES))))


@intrinsic
def _counting_from(_: Any, first: Any) -> Any:
    return INTS(first), lambda context, builder, _, values: _counted(context, builder, values[0], first)


@intrinsic
def _indices_from(_: Any, first: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        indices, counts = (
            _counted(context, builder, values[0], first),
            widened(context, builder, values[1], count, INTS),
        )
        last = builder.sub(counts, INTS.vector([1] * LANES))
        return builder.select(_compare(builder, "<", last, indices), last, indices)

    return INTS(first, count), emit


@intrinsic
def _truncated(_: Any, floats: Any) -> Any:
    return INTS(FLOATS), lambda _, builder, __, values: builder.fptosi(values[0], INTS.vector)


@intrinsic
def _any_of(_: Any, masks: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(MASKS), emit


@intrinsic
def _sum_of(_: Any, lanes: Any) -> Any:
    kind = kind_of(lanes, INTS)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = widened(context, builder, values[0], lanes, kind)
        for bit in range(LANES.bit_length() - 1):
            partners = builder.shuffle_vector(sums, sums, INTS.vector([lane ^ 1 << bit for lane in range(LANES)]))
            sums = _instruction("fadd", "add")(builder, sums, partners)
        return builder.extract_element(sums, INDEX(0))

    return kind.item(lanes), emit


where: Any = _where  # (condition, a, b): without a branch, for lanes or for plain numbers
filled: Any = _filled  # (number): in every lane
counting_from: Any = _counting_from  # (first): it and the next whole numbers
indices_from: Any = _indices_from  # (first, count): likewise, but the last of `count` stands for any beyond it
truncated: Any = _truncated  # (floats): as int32. A lane that does not fit one must be replaced by `where`.
any_of: Any = _any_of  # (masks)
sum_of: Any = _sum_of  # (lanes): a number. True counts as one.
