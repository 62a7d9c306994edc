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
    """The Numba type of one vector."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"lanes({dtype}, {lanes})")


class _Vectors(types.Type):
    """The Numba type of an array that is seen as vectors."""

    def __init__(self, vector: _Vector) -> None:
        self.vector = vector
        super().__init__(f"many({vector})")


@register_model(_Vector)
class _Storage(models.PrimitiveModel):
    """How a vector is represented in LLVM."""

    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.lanes))  # type: ignore[no-untyped-call]


register_model(_Vectors)(models.OpaqueModel)


def viewer(lanes: int) -> Callable[[Any], Vectors]:
    """Return a function with which kernels view a contiguous array as vectors of this many lanes."""

    def typed(_: Any, array: Any) -> Any:
        def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.bitcast(context.make_array(array)(context, builder, values[0]).data, cgutils.voidptr_t)

        return _Vectors(_Vector(array.dtype, lanes))(array), code

    return _intrinsic(typed)  # type: ignore[no-any-return]


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    """Emit a vector that is made of the listed lanes of `vector`."""
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, wanted: _Vector) -> Any:
    """Emit `value` as the wanted type, by widening a narrower vector or by copying a number into every lane."""
    if kind == wanted:
        return value
    llvm_type = context.get_value_type(wanted)
    if isinstance(kind, _Vector):
        return builder.fpext(value, llvm_type)
    number = context.cast(builder, value, kind, wanted.dtype)
    in_first_lane = builder.insert_element(ir.Constant(llvm_type, None), number, _INDEX(0))
    return _shuffle(builder, in_first_lane, [0] * wanted.lanes)


def _widest_vector(*kinds: Any) -> Any:
    """Return the widest vector type among these types, or None if none is a vector."""
    vectors = [kind for kind in kinds if isinstance(kind, _Vector)]
    return max(vectors, key=lambda kind: kind.dtype == types.float64, default=None)


def _define_binary(emit: Callable[..., Any], *functions: Any, compares: bool = False) -> None:
    """Make these functions of two arguments work on vectors in kernels. `emit` writes the LLVM instruction."""

    def result_type(left: Any, right: Any) -> Any:
        kind = _widest_vector(left, right)
        return _Vector(types.boolean, kind.lanes) if compares and kind else kind

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _widest_vector(*signature.args)
        operands = [
            _as_vector(context, builder, value, value_kind, kind)
            for value, value_kind in zip(values, signature.args, strict=True)
        ]
        return emit(builder, *operands)

    for function in functions:
        type_callable(function)(lambda _: result_type)
        for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
            _lower(function, *kinds)(code)


def lesser(left: Vector, right: Vector) -> Vector:
    """Return the lesser value in each lane, or `right` where either is NaN."""
    return np.where(left < right, left, right)


def greater(left: Vector, right: Vector) -> Vector:
    """Return the greater value in each lane, or `right` where either is NaN."""
    return np.where(left > right, left, right)


_define_binary(ir.IRBuilder.fadd, operator.add, operator.iadd)
_define_binary(ir.IRBuilder.fsub, operator.sub, operator.isub)
_define_binary(ir.IRBuilder.fmul, operator.mul, operator.imul)
_define_binary(ir.IRBuilder.fdiv, operator.truediv)
_define_binary(ir.IRBuilder.and_, operator.and_)
_define_binary(ir.IRBuilder.or_, operator.or_)
_define_binary(lambda builder, *sides: builder.select(builder.fcmp_ordered("<", *sides), *sides), lesser)
_define_binary(lambda builder, *sides: builder.select(builder.fcmp_ordered(">", *sides), *sides), greater)
_define_binary(lambda builder, *sides: builder.fcmp_ordered("<", *sides), operator.lt, compares=True)
_define_binary(lambda builder, *sides: builder.fcmp_ordered(">", *sides), operator.gt, compares=True)
_define_binary(lambda builder, *sides: builder.fcmp_ordered("==", *sides), operator.eq, compares=True)

type_callable(operator.getitem)(
    lambda _: lambda array_view, index: array_view.vector if isinstance(array_view, _Vectors) else None
)
type_callable(operator.setitem)(
    lambda _: lambda array_view, index, value: types.none if isinstance(array_view, _Vectors) else None
)


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Emit the address of the vector at an index. The first two values are the array and the index."""
    first = builder.bitcast(values[0], context.get_value_type(kinds[0].vector).as_pointer())
    return builder.gep(first, [context.cast(builder, values[1], kinds[1], types.int64)])


@_lower(operator.getitem, _Vectors, types.Integer)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature.args, values), align=4)


class _WholeStore(ir.StoreInstr):  # type: ignore[misc]
    """A store that always writes every lane.

    LLVM would otherwise store only the lanes that change, which takes AMD's processors several times as long.
    """

    def descr(self, buf: list[str]) -> None:
        super().descr(buf)
        buf[-1] = buf[-1].replace("store", "store volatile", 1)


@_lower(operator.setitem, _Vectors, types.Integer, types.Any)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> None:
    value = _as_vector(context, builder, values[2], signature.args[2], signature.args[0].vector)
    store = builder.store(value, _address(context, builder, signature.args, values), align=4)
    store.__class__ = _WholeStore


@_intrinsic
def where(_: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    """Return `if_true` in the lanes where `mask` holds and `if_false` elsewhere, as `np.where` does."""
    kind = _widest_vector(if_true, if_false)

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], (if_true, if_false), strict=True)
        return builder.select(values[0], *(_as_vector(context, builder, *pair, kind) for pair in pairs))

    return kind(mask, if_true, if_false), code


@_intrinsic
def from_number(_: Any, array_view: Any, first: Any) -> Any:
    """Return a view of the same array that starts `first` numbers (not vectors) further on."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [builder.mul(values[1], values[1].type(array_view.vector.dtype.bitwidth // 8))])

    return array_view(array_view, types.int64), code


@_intrinsic
def filled(_: Any, array_view: Any, number: Any) -> Any:
    """Return a vector of the same type as those of `array_view`, with this number in every lane."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_vector(context, builder, values[1], number, array_view.vector)

    return array_view.vector(array_view, number), code


@_intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    """Return the square root of each lane."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = values[0].type
        name = f"llvm.sqrt.v{vector.lanes}f{vector.dtype.bitwidth}"
        function = builder.module.globals.get(name) or ir.Function(builder.module, ir.FunctionType(kind, [kind]), name)
        return builder.call(function, values)

    return vector(vector), code


@_intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    """Return whether any lane is true."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.IntType(mask.lanes)
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], bits), bits(0))

    return types.boolean(mask), code


@_intrinsic
def total(_: Any, vector: Any) -> Any:
    """Return the sum of the lanes. It is added by halves, so that it rounds alike on every processor."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = vector.lanes
        value = _as_vector(context, builder, values[0], vector, _Vector(types.float64, size))
        while size > 1:
            size //= 2
            lower_half = _shuffle(builder, value, list(range(size)))
            upper_half = _shuffle(builder, value, list(range(size, 2 * size)))
            value = builder.fadd(lower_half, upper_half)
        return builder.extract_element(value, _INDEX(0))

    return types.float64(vector), code
