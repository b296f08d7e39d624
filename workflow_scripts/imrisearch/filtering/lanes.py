"""Vectors of LANES numbers for numba kernels: single-precision, or 16-bit fixed-point.

numba vectorises only simple loops. These types give a kernel LLVM's own vectors, which compile to the widest
instructions that the processor has. Offsets count elements of a flat array, and are not checked.

A vector has the type of the array that it was loaded from, so one kernel serves both. In fixed point a
product is rounded and divided by 2^15, and a sum that overflows wraps around.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
_FRACTION_BITS = 15
_INDEX = ir.IntType(32)
_FLOATS, _SHORTS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(16), LANES)
_intrinsic: Callable[[Callable], Any] = intrinsic


class _LanesType(types.Type):
    def __init__(self, name: str) -> None:
        super().__init__(name=name)


_floats, _shorts = _LanesType("Lanes"), _LanesType("FixedLanes")


def _vector(kind: Any) -> Any:
    return _FLOATS if kind == _floats else _SHORTS


def _kind_of(array: Any) -> Any:
    return {types.float32: _floats, types.int16: _shorts}[array.dtype]


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _vector(numba_type))


def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer = _vector(_kind_of(signature.args[0])).as_pointer()
    return builder.bitcast(_element(context, builder, signature, arguments), pointer)


def _repeated(builder: Any, value: Any, count: int = LANES) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, count)(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, count)(None))


def _load(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=2)

    return _kind_of(array)(array, types.intp), generate


def _store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=2)
        return context.get_dummy_value()

    return types.none(array, types.intp, _kind_of(array)), generate


def _spread(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _repeated(builder, arguments[0])

    return _floats(types.float32), generate


def _above(typing: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *arguments), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(_floats, _floats), generate


@_intrinsic
def _spread_entry(typing: Any, table: Any, offset: Any) -> Any:
    """Return a table's entry in every lane. An int32 holds a fixed-point number twice, which loads faster."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entry = builder.load(_element(context, builder, signature, arguments))
        if signature.return_type == _floats:
            return _repeated(builder, context.cast(builder, entry, table.dtype, types.float32))
        return builder.bitcast(_repeated(builder, entry, LANES // 2), _SHORTS)

    return (_shorts if table.dtype == types.int32 else _floats)(table, types.intp), generate


@_intrinsic
def _fraction(typing: Any, array: Any, value: Any) -> Any:
    """Return a number between -1 and 1 in every lane, in an array's own type."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if signature.return_type == _floats:
            return _repeated(builder, arguments[1])
        # Powers of two stay exact, but for 1, which would overflow.
        scaled = builder.fmul(arguments[1], ir.FloatType()(2**_FRACTION_BITS))
        most = ir.FloatType()(2**_FRACTION_BITS - 1)
        scaled = builder.select(builder.fcmp_ordered(">", scaled, most), most, scaled)
        return _repeated(builder, builder.fptosi(scaled, _SHORTS.element))

    return _kind_of(array)(array, types.float32), generate


@_intrinsic
def _damped(typing: Any, value: Any, gain: Any) -> Any:
    """Return a fixed-point vector times a gain. Floats cannot overflow, and stay as they are."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[0] if value == _floats else _fixed_product(context, builder, *arguments)

    return value(value, value), generate


@_intrinsic
def _as_floats(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[0] if value == _floats else builder.sitofp(arguments[0], _FLOATS)

    return _floats(value), generate


@_intrinsic
def _larger(typing: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return _floats(_floats, _floats), generate


@_intrinsic
def _tagged(typing: Any, value: Any, tag: Any) -> Any:
    """Return floats whose lowest byte is a tag, so that the largest of several says which it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = ir.VectorType(_INDEX, LANES)
        bits = builder.and_(builder.bitcast(arguments[0], whole), whole([-256] * LANES))
        return builder.bitcast(builder.or_(bits, _repeated(builder, arguments[1])), _FLOATS)

    return _floats(_floats, types.int32), generate


def _fixed_product(context: Any, builder: Any, left: Any, right: Any) -> Any:
    """Both ways give the same bits."""
    if "+avx2" in context.codegen().magic_tuple()[2].split(","):
        kind = ir.FunctionType(_SHORTS, [_SHORTS, _SHORTS])
        instruction = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx2.pmul.hr.sw")
        return builder.call(instruction, [left, right])
    wide = ir.VectorType(_INDEX, LANES)
    product = builder.mul(builder.sext(left, wide), builder.sext(right, wide))
    rounded = builder.add(product, wide([2 ** (_FRACTION_BITS - 1)] * LANES))
    return builder.trunc(builder.ashr(rounded, wide([_FRACTION_BITS] * LANES)), _SHORTS)


def _define(operation: Callable, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            if left == _floats:
                return getattr(builder, f"f{instruction}")(*arguments, flags=("contract",))
            if instruction == "mul":
                return _fixed_product(context, builder, *arguments)
            return getattr(builder, instruction)(*arguments)

        return left(left, left), generate

    @overload(operation)
    def choose(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)  # type: ignore[call-arg]

        return implementation if isinstance(left, _LanesType) and left == right else None


for _operation, _instruction in ((operator.add, "add"), (operator.sub, "sub"), (operator.mul, "mul")):
    _define(_operation, _instruction)

load: Any = intrinsic(_load)  # load(array, offset)
store: Any = intrinsic(_store)  # store(array, offset, lanes)
spread: Any = intrinsic(_spread)  # spread(number): that number in every lane
above: Any = intrinsic(_above)  # above(a, b): an integer with bit i set where a > b in lane i
lowest_lane: Any = trailing_zeros  # lowest_lane(bits): the first lane set in a result of `above`


def helper(function: Callable, **options: bool) -> Any:
    """Compile a part of a kernel.

    It allocates nothing, so it can skip the counting of references to arrays.
    """
    compile_with: Any = numba.njit
    return compile_with(error_model="numpy", _nrt=False, **options)(function)


def inlined(function: Callable) -> Any:
    return helper(function, fastmath=True, forceinline=True)
