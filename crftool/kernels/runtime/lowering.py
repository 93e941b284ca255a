"""What Numba must be taught: the helpers, and LLVM code for the primitives of `simd`.

The code names no processor's instructions, and its pointers are opaque.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_jitable, register_model, type_callable

from crftool.kernels import simd
from crftool.kernels.runtime.declarations import HELPERS, Parameter

INT, LONG, POINTER = ir.IntType(32), ir.IntType(64), ir.PointerType()
FLOATS = ir.VectorType(ir.FloatType(), simd.LANES)
WORDS = ir.VectorType(INT, simd.LANES)
HALVES = ir.VectorType(ir.IntType(16), simd.LANES)
BYTES = ir.VectorType(ir.IntType(8), simd.BLOCK)


_registered: set[Callable[..., Any]] = set()


def register_helpers(**options: Any) -> None:
    """Division by zero raises nothing, since an exception would need Numba's runtime."""
    for function in HELPERS:
        if function not in _registered:
            register_jitable(error_model="numpy", **options)(function)
            _registered.add(function)


def numba_type(parameter: Parameter) -> Any:
    _, kind, dimensions, fields = parameter
    if fields:
        return types.BaseTuple.from_types([numba_type(field) for field in fields], kind)
    scalar = numba.from_dtype(kind)
    return types.Array(scalar, dimensions, "C") if dimensions else scalar


class Data(NamedTuple):
    """An array's."""

    pointer: Any
    element: Any

    def at(self, builder: Any, position: Any) -> Any:
        return builder.gep(self.pointer, [position], source_etype=self.element)

    def holds_floats(self) -> bool:
        if self.element not in (FLOATS.element, HALVES.element):
            raise TypeError("vectors are loaded from and stored to float32 or bfloat16 only")
        return bool(self.element == FLOATS.element)


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector")


@register_model(VectorType)
class VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, FLOATS)


VECTOR = VectorType()
_ACCEPTS = {"v": VectorType, "a": types.Array, "i": types.Integer, "f": types.Number}
_CASTS = {"i": types.int64, "f": types.float32}


def primitive(function: Any, parameters: str, result: Any) -> Callable[[Any], Any]:
    """Register `emit(builder, *values)`. Parameters are v(ector), a(rray), i(nt) or f(loat)."""
    accepted = [_ACCEPTS[letter] for letter in parameters]

    def check(*kinds: Any) -> Any:
        return result if all(map(isinstance, kinds, accepted)) else None

    typers = {
        1: lambda a: check(a),
        2: lambda a, b: check(a, b),
        3: lambda a, b, c: check(a, b, c),
        4: lambda a, b, c, d: check(a, b, c, d),
    }

    def register(emit: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = []
            for letter, kind, value in zip(parameters, signature.args, arguments, strict=True):
                if letter == "a":
                    data = context.make_array(kind)(context, builder, value).data
                    value = Data(_opaque(builder, data), context.get_data_type(kind.dtype))
                elif letter in _CASTS:
                    value = context.cast(builder, value, kind, _CASTS[letter])
                values.append(value)
            emitted = emit(builder, *values)
            return context.get_dummy_value() if result is types.none else emitted

        type_callable(function)(lambda context: typers[len(parameters)])
        lower_builtin(function, *accepted)(lower)
        return emit

    return register


def _opaque(builder: Any, pointer: Any) -> Any:
    """Numba's own may still be typed, and `builder.bitcast` would leave it so."""
    return builder.select(ir.IntType(1)(0), POINTER(None), pointer)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    declared = builder.module.globals.get(name) or ir.Function(builder.module, signature, name)
    return builder.call(declared, values)


def _lanewise(name: str) -> Callable[..., Any]:
    return lambda builder, *values: _call(builder, f"llvm.{name}.v{simd.LANES}f32", FLOATS, *values)


def _words(value: int) -> Any:
    return WORDS([value] * simd.LANES)


@primitive(simd.load, "ai", VECTOR)
def _load(builder: Any, data: Data, position: Any) -> Any:
    if data.holds_floats():
        return builder.load(data.at(builder, position), typ=FLOATS, align=4)
    halves = builder.load(data.at(builder, position), typ=HALVES, align=2)
    return builder.bitcast(builder.shl(builder.zext(halves, WORDS), _words(16)), FLOATS)


@primitive(simd.store, "aiv", types.none)
def _store(builder: Any, data: Data, position: Any, value: Any) -> None:
    if not data.holds_floats():
        rounded = builder.add(builder.bitcast(value, WORDS), _words(0x8000))
        value = builder.trunc(builder.lshr(rounded, _words(16)), HALVES)
    builder.store(value, data.at(builder, position), align=2)


@primitive(simd.prefetch, "ai", types.none)
def _prefetch(builder: Any, data: Data, position: Any) -> None:
    address = data.at(builder, position)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, INT(0), INT(3), INT(1))


@primitive(simd.fetch_add, "aii", types.int64)
def _fetch_add(builder: Any, data: Data, position: Any, amount: Any) -> Any:
    return builder.atomic_rmw("add", data.at(builder, position), amount, "acq_rel")


@primitive(simd.load_acquire, "ai", types.int64)
def _load_acquire(builder: Any, data: Data, position: Any) -> Any:
    return builder.load_atomic(data.at(builder, position), "acquire", 8, typ=LONG)


@primitive(simd.splat, "f", VECTOR)
def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(FLOATS(ir.Undefined), value, INT(0))
    return builder.shuffle_vector(first, first, _words(0))


@primitive(simd.load_splat, "ai", VECTOR)
def _load_splat(builder: Any, data: Data, position: Any) -> Any:
    value = builder.load(data.at(builder, position), typ=data.element)
    if data.holds_floats():
        return _splat(builder, value)
    # Into both halves of every lane, since processors can broadcast as they load.
    twice, places = (ir.VectorType(kind, 2 * simd.LANES) for kind in (value.type, INT))
    first = builder.insert_element(twice(ir.Undefined), value, INT(0))
    words = builder.bitcast(builder.shuffle_vector(first, first, places(None)), WORDS)
    return builder.bitcast(builder.shl(words, _words(16)), FLOATS)


@primitive(simd.where_greater, "vvvv", VECTOR)
def _where_greater(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


@primitive(simd.where_set, "iv", VECTOR)
def _where_set(builder: Any, bits: Any, a: Any) -> Any:
    word = builder.insert_element(WORDS(ir.Undefined), builder.trunc(bits, INT), INT(0))
    own = WORDS([1 << lane for lane in range(simd.LANES)])
    lanes = builder.and_(builder.shuffle_vector(word, word, _words(0)), own)
    return builder.select(builder.icmp_unsigned("!=", lanes, _words(0)), a, FLOATS(None))


@primitive(simd.greater_bits, "vv", types.int64)
def _greater_bits(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(simd.LANES))
    return builder.zext(bits, LONG)


@primitive(simd.lowest_bit, "i", types.int64)
def _lowest_bit(builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, ir.IntType(1)(0))


@primitive(simd.vmax, "vv", VECTOR)
def _vmax(builder: Any, a: Any, b: Any) -> Any:
    return _where_greater(builder, a, b, a, b)


@primitive(simd.vmin, "vv", VECTOR)
def _vmin(builder: Any, a: Any, b: Any) -> Any:
    return _where_greater(builder, b, a, a, b)


def _across_lanes(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        distance = simd.LANES // 2
        while distance:
            partners = WORDS([lane ^ distance for lane in range(simd.LANES)])
            value = combine(builder, value, builder.shuffle_vector(value, value, partners))
            distance //= 2
        return builder.extract_element(value, INT(0))

    return emit


@primitive(simd.low_bits_as_exponent, "v", VECTOR)
def _low_bits_as_exponent(builder: Any, value: Any) -> Any:
    return builder.bitcast(builder.shl(builder.bitcast(value, WORDS), _words(23)), FLOATS)


@primitive(simd.multiply_add_mod, "iii", types.int64)
def _multiply_add_mod(builder: Any, a: Any, b: Any, c: Any) -> Any:
    wide, modulus = ir.IntType(128), LONG(simd.MODULUS)
    product = builder.mul(builder.zext(a, wide), builder.zext(b, wide))
    product = builder.add(product, builder.zext(c, wide))
    # 2^61 is 1 modulo 2^61 - 1, so the high bits are added to the low ones.
    low = builder.and_(builder.trunc(product, LONG), modulus)
    total = builder.add(low, builder.trunc(builder.lshr(product, wide(61)), LONG))
    over = builder.icmp_unsigned(">=", total, modulus)
    return builder.select(over, builder.sub(total, modulus), total)


@primitive(simd.scramble, "i", types.int64)
def _scramble(builder: Any, x: Any) -> Any:
    for factor in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
        x = builder.mul(builder.xor(x, builder.lshr(x, LONG(32))), LONG(factor))
    return builder.lshr(builder.xor(x, builder.lshr(x, LONG(32))), LONG(3))


@primitive(simd.load_word, "ai", types.int64)
def _load_word(builder: Any, data: Data, position: Any) -> Any:
    return builder.load(data.at(builder, position), typ=LONG, align=1)


@primitive(simd.bytes_between, "aiii", types.int64)
def _bytes_between(builder: Any, data: Data, position: Any, low: Any, high: Any) -> Any:
    def spread(value: Any) -> Any:
        byte = builder.trunc(value, BYTES.element)
        first = builder.insert_element(BYTES(ir.Undefined), byte, INT(0))
        return builder.shuffle_vector(first, first, ir.VectorType(INT, simd.BLOCK)(None))

    above = builder.sub(builder.load(data.at(builder, position), typ=BYTES, align=1), spread(low))
    within = builder.icmp_unsigned("<=", above, spread(builder.sub(high, low)))
    return builder.zext(builder.bitcast(within, ir.IntType(simd.BLOCK)), LONG)


@primitive(simd.copy_block, "aiai", types.none)
def _copy_block(builder: Any, source: Data, position: Any, out: Data, at: Any) -> None:
    block = builder.load(source.at(builder, position), typ=BYTES, align=1)
    builder.store(block, out.at(builder, at), align=1)


primitive(simd.count_ones, "i", types.int64)(ir.IRBuilder.ctpop)
primitive(simd.fma, "vvv", VECTOR)(_lanewise("fmuladd"))
primitive(simd.vabs, "v", VECTOR)(_lanewise("fabs"))
primitive(simd.vsqrt, "v", VECTOR)(_lanewise("sqrt"))
primitive(simd.lane_sum, "v", types.float32)(_across_lanes(ir.IRBuilder.fadd))
primitive(simd.lane_max, "v", types.float32)(_across_lanes(_vmax))
primitive(operator.add, "vv", VECTOR)(ir.IRBuilder.fadd)
primitive(operator.sub, "vv", VECTOR)(ir.IRBuilder.fsub)
primitive(operator.mul, "vv", VECTOR)(ir.IRBuilder.fmul)
primitive(operator.truediv, "vv", VECTOR)(ir.IRBuilder.fdiv)
