"""Short vectors as values inside kernels, so that one instruction serves many OD pairs or many draws.

Numba vectorises short loops only now and then. These types state the vectors outright, and LLVM fits them to whatever
the processor has. They take the usual operators, and a number that meets a vector stands for itself in every *lane*.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Vector = Any  # a value in each lane
Vectors = Any  # an array seen as vectors, whose indices are not checked

_intrinsic: Callable[..., Any] = intrinsic  # callers leave out its functions' first argument
_lower: Callable[..., Callable[[Callable[..., Any]], Any]] = lower_builtin
_INDEX = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"lanes({dtype}, {lanes})")


class _Vectors(types.Type):
    def __init__(self, vector: _Vector) -> None:
        self.vector = vector
        super().__init__(f"many({vector})")


@register_model(_Vector)
class _Storage(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.lanes))  # type: ignore[no-untyped-call]


register_model(_Vectors)(models.OpaqueModel)


def viewer(lanes: int) -> Callable[[Any], Vectors]:
    """A function that sees a contiguous array as vectors of so many lanes."""

    def typed(_: Any, array: Any) -> Any:
        def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.bitcast(context.make_array(array)(context, builder, values[0]).data, cgutils.voidptr_t)

        return _Vectors(_Vector(array.dtype, lanes))(array), code

    return _intrinsic(typed)  # type: ignore[no-any-return]


def _picked(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, wanted: _Vector) -> Any:
    if kind == wanted:
        return value
    made = context.get_value_type(wanted)
    if isinstance(kind, _Vector):
        return builder.fpext(value, made)
    number = context.cast(builder, value, kind, wanted.dtype)
    return _picked(builder, builder.insert_element(ir.Constant(made, None), number, _INDEX(0)), [0] * wanted.lanes)


def _common(*kinds: Any) -> Any:
    """The widest of the vectors among these, if there is one."""
    vectors = [kind for kind in kinds if isinstance(kind, _Vector)]
    return max(vectors, key=lambda kind: kind.dtype == types.float64, default=None)


def _define(emit: Callable[..., Any], *functions: Any, compares: bool = False) -> None:
    def result(left: Any, right: Any) -> Any:
        kind = _common(left, right)
        return _Vector(types.boolean, kind.lanes) if compares and kind else kind

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _common(*signature.args)
        return emit(
            builder, *(_as_vector(context, builder, *one, kind) for one in zip(values, signature.args, strict=True))
        )

    for function in functions:
        type_callable(function)(lambda _: result)
        for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
            _lower(function, *kinds)(code)


def lesser(left: Vector, right: Vector) -> Vector:
    """Lane by lane; `right` where either is NaN."""
    return np.where(left < right, left, right)


def greater(left: Vector, right: Vector) -> Vector:
    """Lane by lane; `right` where either is NaN."""
    return np.where(left > right, left, right)


_define(ir.IRBuilder.fadd, operator.add, operator.iadd)
_define(ir.IRBuilder.fsub, operator.sub, operator.isub)
_define(ir.IRBuilder.fmul, operator.mul, operator.imul)
_define(ir.IRBuilder.fdiv, operator.truediv)
_define(ir.IRBuilder.and_, operator.and_)
_define(ir.IRBuilder.or_, operator.or_)
_define(lambda builder, *sides: builder.select(builder.fcmp_ordered("<", *sides), *sides), lesser)
_define(lambda builder, *sides: builder.select(builder.fcmp_ordered(">", *sides), *sides), greater)
_define(lambda builder, *sides: builder.fcmp_ordered("<", *sides), operator.lt, compares=True)
_define(lambda builder, *sides: builder.fcmp_ordered(">", *sides), operator.gt, compares=True)
_define(lambda builder, *sides: builder.fcmp_ordered("==", *sides), operator.eq, compares=True)

type_callable(operator.getitem)(lambda _: lambda many, index: many.vector if isinstance(many, _Vectors) else None)
type_callable(operator.setitem)(lambda _: lambda many, index, value: types.none if isinstance(many, _Vectors) else None)


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    first = builder.bitcast(values[0], context.get_value_type(kinds[0].vector).as_pointer())
    return builder.gep(first, [context.cast(builder, values[1], kinds[1], types.int64)])


@_lower(operator.getitem, _Vectors, types.Integer)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature.args, values), align=4)


class _WholeStore(ir.StoreInstr):  # type: ignore[misc]
    """LLVM would store only the lanes that change, which takes AMD's processors several times as long."""

    def descr(self, buf: list[str]) -> None:
        super().descr(buf)
        buf[-1] = buf[-1].replace("store", "store volatile", 1)


@_lower(operator.setitem, _Vectors, types.Integer, types.Any)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> None:
    value = _as_vector(context, builder, values[2], signature.args[2], signature.args[0].vector)
    builder.store(value, _address(context, builder, signature.args, values), align=4).__class__ = _WholeStore


@_intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """As NumPy's."""
    kind = _common(chosen, other)

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], (chosen, other), strict=True)
        return builder.select(values[0], *(_as_vector(context, builder, *pair, kind) for pair in pairs))

    return kind(mask, chosen, other), code


@_intrinsic
def from_number(_: Any, many: Any, first: Any) -> Any:
    """The vectors that start so many numbers further on."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [builder.mul(values[1], values[1].type(many.vector.dtype.bitwidth // 8))])

    return many(many, types.int64), code


@_intrinsic
def filled(_: Any, many: Any, number: Any) -> Any:
    """A vector like those of `many`, with this number in every lane."""
    return many.vector(many, number), lambda context, builder, _, values: _as_vector(
        context, builder, values[1], number, many.vector
    )


@_intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    """Lane by lane."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, name = values[0].type, f"llvm.sqrt.v{vector.lanes}f{vector.dtype.bitwidth}"
        function = builder.module.globals.get(name) or ir.Function(builder.module, ir.FunctionType(kind, [kind]), name)
        return builder.call(function, values)

    return vector(vector), code


@_intrinsic
def some(_: Any, mask: Any) -> Any:
    """Whether any lane is true."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.IntType(mask.lanes)
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], bits), bits(0))

    return types.boolean(mask), code


@_intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, by halves, so that it rounds alike on every processor."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = vector.lanes
        value = _as_vector(context, builder, values[0], vector, _Vector(types.float64, size))
        while size := size // 2:
            value = builder.fadd(*(_picked(builder, value, list(range(at, at + size))) for at in (0, size)))
        return builder.extract_element(value, _INDEX(0))

    return types.float64(vector), code
