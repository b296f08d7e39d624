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
from numba.core import cgutils, codegen, config
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
_FRACTION_BITS = 15
_INDEX = ir.IntType(32)
_intrinsic: Callable[[Callable], Any] = intrinsic
_CHOSEN_FEATURES = config.CPU_FEATURES  # type: ignore[attr-defined]
_FEATURES = (codegen.get_host_cpu_features() if _CHOSEN_FEATURES is None else _CHOSEN_FEATURES).split(",")
# Shuffles move numbers within runs of this many lanes, or move whole runs.
_RUN = 8


class _LanesType(types.Type):
    def __init__(self, name: str, element: Any, count: int) -> None:
        super().__init__(name=name)
        self.is_fixed, self.count = element == types.int16, count


_floats, _shorts = _LanesType("Lanes", types.float32, LANES), _LanesType("FixedLanes", types.int16, LANES)
_wide_shorts = _LanesType("WideFixedLanes", types.int16, 2 * LANES) if "+avx512bw" in _FEATURES else _shorts


def _vector(kind: Any) -> Any:
    return ir.VectorType(ir.IntType(16) if kind.is_fixed else ir.FloatType(), kind.count)


def _kind_of(array: Any) -> Any:
    return {types.float32: _floats, types.int16: _shorts}[array.dtype]


def _widest_of(array: Any) -> Any:
    return {types.float32: _floats, types.int16: _wide_shorts}[array.dtype]


_FLOATS = _vector(_floats)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _vector(numba_type))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _vector(kind).as_pointer())


def _repeated(builder: Any, value: Any, count: int = LANES) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, count)(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, count)(None))


def _generate_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments, signature.return_type), align=2)


def _load(typing: Any, array: Any, offset: Any) -> Any:
    return _kind_of(array)(array, types.intp), _generate_load


@_intrinsic
def _load_widest(typing: Any, array: Any, offset: Any) -> Any:
    """Load `_width(array)` numbers."""
    return _widest_of(array)(array, types.intp), _generate_load


@_intrinsic
def _width(typing: Any, array: Any) -> Any:
    """Return LANES, or twice that in fixed point with AVX-512."""
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, _widest_of(array).count)


def _store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    kind = value if value == _widest_of(array) else _kind_of(array)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments, kind), align=2)
        return context.get_dummy_value()

    return types.none(array, types.intp, kind), generate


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
def _fraction(typing: Any, array: Any, value: Any) -> Any:
    """Return a number between -1 and 1 in every lane of an array's widest vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if signature.return_type == _floats:
            return _repeated(builder, arguments[1])
        # Powers of two stay exact, but for 1, which would overflow.
        scaled = builder.fmul(arguments[1], ir.FloatType()(2**_FRACTION_BITS))
        most = ir.FloatType()(2**_FRACTION_BITS - 1)
        scaled = builder.select(builder.fcmp_ordered(">", scaled, most), most, scaled)
        return _repeated(builder, builder.fptosi(scaled, ir.IntType(16)), _wide_shorts.count)

    return _widest_of(array)(array, types.float32), generate


@_intrinsic
def _damped(typing: Any, value: Any, gain: Any) -> Any:
    """Return a fixed-point vector times a gain. Floats cannot overflow, and stay as they are."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[0] if value == _floats else _fixed_product(builder, *arguments)

    return value(value, value), generate


@_intrinsic
def _as_floats(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[0] if value == _floats else builder.sitofp(arguments[0], _FLOATS)

    return _floats(value), generate


def _call(builder: Any, name: str, *values: Any) -> Any:
    """Call one of LLVM's functions whose arguments and result have one type."""
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


@_intrinsic
def _nearest(typing: Any, value: Any) -> Any:
    """Round floats to whole numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, f"llvm.rint.v{LANES}f32", arguments[0])

    return _floats(_floats), generate


@_intrinsic
def _as_counts(typing: Any, value: Any) -> Any:
    """Return whole floats in fixed point. They must fit."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.trunc(builder.fptosi(arguments[0], ir.VectorType(_INDEX, LANES)), _vector(_shorts))

    return _shorts(_floats), generate


@_intrinsic
def _lane(typing: Any, value: Any, lane: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float32(_floats, types.intp), generate


@_intrinsic
def _prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Start to bring an element into the cache. The offset may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(
            _address(context, builder, signature, arguments, _floats), cgutils.voidptr_t
        )
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


@_intrinsic
def _nonzero_bytes(typing: Any, array: Any, offset: Any) -> Any:
    """Return an integer with bit i set where byte i of the 64 from an element on is not zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.VectorType(ir.IntType(8), 64)
        address = builder.bitcast(
            _address(context, builder, signature, arguments, _floats), kind.as_pointer()
        )
        is_set = builder.icmp_unsigned("!=", builder.load(address, align=1), kind(None))
        return builder.bitcast(is_set, ir.IntType(64))

    return types.int64(array, types.intp), generate


@_intrinsic
def _mixed_powers(typing: Any, array: Any, offset: Any, gap: Any) -> Any:
    """Return in two vectors |z|^2 of 2 LANES numbers, whose imaginary parts lie `gap` after the real ones.

    The first LANES numbers fill the lower halves of both. In that order, fixed point takes few instructions.
    """
    kind = _kind_of(array)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def pick(left: Any, right: Any, lanes: list[int]) -> Any:
            return builder.shuffle_vector(left, right, ir.VectorType(_INDEX, len(lanes))(lanes))

        pointer = ir.VectorType(_vector(kind).element, 2 * LANES).as_pointer()
        real, imag = (
            builder.load(
                builder.bitcast(_address(context, builder, signature, (arguments[0], at), kind), pointer),
                align=2,
            )
            for at in (arguments[1], builder.add(*arguments[1:]))
        )
        results = []
        for half in range(2):
            lanes = [lane for lane in range(2 * LANES) if lane % _RUN // (_RUN // 2) == half]
            pairs = pick(real, imag, [lane + part for lane in lanes for part in (0, 2 * LANES)])
            if kind.is_fixed:
                pairs = builder.sext(pairs, ir.VectorType(_INDEX, 2 * LANES))
            squares = (builder.mul if kind.is_fixed else builder.fmul)(pairs, pairs)
            parts = (pick(squares, squares, list(range(part, 2 * LANES, 2))) for part in range(2))
            results.append(
                builder.sitofp(builder.add(*parts), _FLOATS) if kind.is_fixed else builder.fadd(*parts)
            )
        return context.make_tuple(builder, signature.return_type, results)

    return types.UniTuple(_floats, 2)(array, types.intp, types.intp), generate


def _shuffler(source: Callable[[int, int, int], tuple[int, int]]) -> Any:
    """Return a function from two vectors to two.

    source : from the number of a result, its lane and the number of lanes, to an argument and its lane.
    """

    def shuffle(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            results = []
            for number in range(2):
                sources = (source(number, lane, left.count) for lane in range(left.count))
                mask = ir.VectorType(_INDEX, left.count)([k * left.count + lane for k, lane in sources])
                results.append(builder.shuffle_vector(*arguments, mask))
            return context.make_tuple(builder, signature.return_type, results)

        return types.UniTuple(left, 2)(left, left), generate

    return _intrinsic(shuffle)


def _zipper(size: int) -> Any:
    """Return a function that takes `size` lanes from each vector in turn, in each half of every run."""

    def source(half: int, lane: int, count: int) -> tuple[int, int]:
        run, group, rest = lane // _RUN, *divmod(lane % _RUN, size)
        return group % 2, run * _RUN + half * _RUN // 2 + group // 2 * size + rest

    return _shuffler(source)


_zip_1, _zip_2, _zip_4 = map(_zipper, (1, 2, 4))
# The even runs of two vectors, and their odd runs.
_unzip_runs = _shuffler(lambda odd, lane, count: divmod((lane // _RUN * 2 + odd) * _RUN + lane % _RUN, count))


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


def _fixed_product(builder: Any, left: Any, right: Any) -> Any:
    """All three ways give the same bits."""
    if left.type.count > LANES:
        return _call(builder, "llvm.x86.avx512.pmul.hr.sw.512", left, right)
    if "+avx2" in _FEATURES:
        return _call(builder, "llvm.x86.avx2.pmul.hr.sw", left, right)
    wide = ir.VectorType(_INDEX, LANES)
    product = builder.mul(builder.sext(left, wide), builder.sext(right, wide))
    rounded = builder.add(product, wide([2 ** (_FRACTION_BITS - 1)] * LANES))
    return builder.trunc(builder.ashr(rounded, wide([_FRACTION_BITS] * LANES)), left.type)


def _define(operation: Callable, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            if left == _floats:
                return getattr(builder, f"f{instruction}")(*arguments, flags=("contract",))
            if instruction == "mul":
                return _fixed_product(builder, *arguments)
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
