"""Fixed-width float32 vectors for Numba kernels.

LLVM unrolls short loops before it tries to vectorise them, so windows of a few dozen values would
run one value at a time. A `Lanes` value is an LLVM vector, which becomes whatever SIMD the
processor has. It supports `+ - * /` with another of its width or with a number, and `abs`. The
order of operations is fixed at compile time, so results never depend on how the input was cut.

Like all indexing in Numba, `load` and `store` check bounds only in the checked mode.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from stream.kernels.compile import CHECKED, Decorator

_FLOAT = ir.FloatType()
_INT = ir.IntType(32)

# Each operation is a function of types that returns a signature and a code generator.
_operation: Decorator = intrinsic(prefer_literal=False)
_with_constants: Decorator = intrinsic(prefer_literal=True)


class Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        self.vector = ir.VectorType(_FLOAT, width)
        super().__init__(f"Lanes({width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.vector)


def _is_row(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.layout) == (types.float32, "C")


def _pointer(context: Any, builder: Any, signature: Any, args: Any, lanes: Lanes) -> Any:
    array, start = context.make_array(signature.args[0])(context, builder, args[0]), args[1]
    if CHECKED:
        stop = builder.add(start, start.type(lanes.width))
        outside = builder.or_(
            builder.icmp_signed("<", start, start.type(0)),
            builder.icmp_signed(">", stop, array.nitems),
        )
        with builder.if_then(outside, likely=False):
            context.call_conv.return_user_exc(builder, IndexError, ("lanes are out of bounds",))
    return builder.bitcast(builder.gep(array.data, [start]), lanes.vector.as_pointer())


def _widen(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    if isinstance(kind, Lanes):
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(lanes.vector(ir.Undefined), number, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, lanes.width)(None))


def _call(builder: Any, name: str, lanes: Lanes, result: Any, args: list[Any], *flags: str) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, kind, f"{name}.v{lanes.width}f32")
    return builder.call(function, args, fastmath=flags)


@_with_constants
def load(_: Any, array: Any, start: Any, width: Any) -> Any:
    """`array[start : start + width]`. The width is a constant."""
    if not (_is_row(array) and isinstance(width, types.IntegerLiteral)):
        return None
    lanes = Lanes(width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, args, lanes), align=4)

    return lanes(array, types.intp, width), generate


@_operation
def store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    """Write the lanes to `array[start:]`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _pointer(context, builder, signature, args, lanes), align=4)
        return context.get_dummy_value()

    return (types.none(array, types.intp, lanes), generate) if _is_row(array) else None


@_operation
def total(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "llvm.vector.reduce.fadd", lanes, _FLOAT, [_FLOAT(0), *args], "fast")

    return types.float32(lanes), generate


@_operation
def pair_sums(_: Any, first: Any, second: Any) -> Any:
    """Of neighbouring lanes, those of `first` and then those of `second`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        even, odd = (
            builder.shuffle_vector(
                *args, ir.VectorType(_INT, first.width)(list(range(start, 2 * first.width, 2)))
            )
            for start in (0, 1)
        )
        return builder.fadd(even, odd)

    return first(first, first), generate


@_operation
def largest(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "llvm.vector.reduce.fmax", lanes, _FLOAT, list(args), "nnan", "nsz")

    return types.float32(lanes), generate


@_operation
def root(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "llvm.sqrt", lanes, lanes.vector, list(args))

    return lanes(lanes), generate


@_operation
def maximum(_: Any, lanes: Any, other: Any) -> Any:
    """Lane by lane. `other` may be a number."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        right = _widen(context, builder, args[1], other, lanes)
        return builder.select(builder.fcmp_ordered(">", args[0], right), args[0], right)

    return lanes(lanes, other), generate


@_operation
def first_at_least(_: Any, lanes: Any, other: Any) -> Any:
    """The index of the first lane that reaches `other`, or else the width."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        reached = builder.fcmp_ordered(
            ">=", args[0], _widen(context, builder, args[1], other, lanes)
        )
        bits = builder.bitcast(reached, ir.IntType(lanes.width))
        return builder.zext(builder.cttz(bits, cgutils.false_bit), cgutils.intp_t)

    return types.intp(lanes, other), generate


@type_callable(abs)
def _type_abs(_: Any) -> Any:
    return lambda value: value if isinstance(value, Lanes) else None


@lower_builtin(abs, Lanes)
def _lower_abs(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    lanes = signature.return_type
    return _call(builder, "llvm.fabs", lanes, lanes.vector, list(args))


def _type_arithmetic(_: Any) -> Any:
    def result(left: Any, right: Any) -> Lanes | None:
        lanes = {kind for kind in (left, right) if not isinstance(kind, types.Number)}
        only = lanes.pop() if len(lanes) == 1 else None
        return only if isinstance(only, Lanes) else None

    return result


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = (
            _widen(context, builder, value, kind, signature.return_type)
            for value, kind in zip(args, signature.args, strict=True)
        )
        return getattr(builder, instruction)(left, right, flags=("contract",))

    type_callable(operation)(_type_arithmetic)
    for operands in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(operation, *operands)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
