"""Vectors of LANES numbers as values inside kernels, so that one instruction serves many draws.

Numba vectorises short loops only now and then. These functions state the vectors outright, and LLVM fits them to
whatever the processor has. A number that meets a vector stands for itself in every lane.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 32
_intrinsic: Callable[..., Any] = intrinsic  # callers leave out its functions' first argument
_INDEX = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


@register_model(_Vector)
class _Storage(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))  # type: ignore[no-untyped-call]


def _picked(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, wanted: _Vector) -> Any:
    if kind == wanted:
        return value
    empty, number = ir.Constant(context.get_value_type(wanted), None), context.cast(builder, value, kind, wanted.dtype)
    return _picked(builder, builder.insert_element(empty, number, _INDEX(0)), [0] * LANES)


def _address(context: Any, builder: Any, kind: Any, array: Any, first: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [first]), context.get_value_type(_Vector(kind.dtype)).as_pointer())


def _operation(emit: Callable[..., Any], *, compares: bool = False) -> Any:
    def typed(_: Any, left: Any, right: Any) -> Any:
        def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, values[0], _as_vector(context, builder, values[1], right, left))

        return (_Vector(types.boolean) if compares else left)(left, right), code

    return _intrinsic(typed)


add = _operation(lambda builder, left, right: builder.fadd(left, right))
multiply = _operation(lambda builder, left, right: builder.fmul(left, right))
less = _operation(lambda builder, left, right: builder.fcmp_ordered("<", left, right), compares=True)
greater = _operation(lambda builder, left, right: builder.fcmp_ordered(">", left, right), compares=True)
equal = _operation(lambda builder, left, right: builder.fcmp_ordered("==", left, right), compares=True)


@_intrinsic
def read(_: Any, array: Any, first: Any) -> Any:
    """The vector array[first : first + LANES]."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return _Vector(array.dtype)(array, types.int64), code


@_intrinsic
def widened(_: Any, vector: Any) -> Any:
    """In double precision."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fpext(values[0], context.get_value_type(signature.return_type))

    return _Vector(types.float64)(vector), code


@_intrinsic
def write(_: Any, array: Any, first: Any, vector: Any) -> Any:
    """Set array[first : first + LANES]."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value = _as_vector(context, builder, values[2], vector, _Vector(array.dtype))
        builder.store(value, _address(context, builder, array, *values[:2]), align=4)

    return types.none(array, types.int64, vector), code


@_intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """As NumPy's."""
    kind = chosen if isinstance(chosen, _Vector) else other

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], (chosen, other), strict=True)
        return builder.select(values[0], *(_as_vector(context, builder, *pair, kind) for pair in pairs))

    return kind(mask, chosen, other), code


@_intrinsic
def some(_: Any, mask: Any) -> Any:
    """Whether any lane is true."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], ir.IntType(LANES)), ir.IntType(LANES)(0))

    return types.boolean(mask), code


@_intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, by halves, so that it rounds alike on every processor."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        [value], size = values, LANES
        while size := size // 2:
            value = builder.fadd(*(_picked(builder, value, list(range(at, at + size))) for at in (0, size)))
        return builder.extract_element(value, _INDEX(0))

    return vector.dtype(vector), code
