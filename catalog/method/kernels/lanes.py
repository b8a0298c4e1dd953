"""A vector of 16 float32 lanes for numba kernels, with the usual arithmetic operators.

numba vectorises only simple inner loops, each a pass through memory. With this type a kernel keeps
16 particles or templates in registers throughout, and LLVM maps it to whatever SIMD the machine has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_LN2 = 0.6931471805599453
# Untyped, since the first argument of each definition below is numba's and not the caller's.
_operation: Any = intrinsic


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{WIDTH}")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def padded(count: int) -> int:
    """The next whole number of vectors."""
    return -(-count // WIDTH) * WIDTH


def _constant(value: float, vector_type: Any = _FLOATS) -> Any:
    return ir.Constant(vector_type, [value] * WIDTH)


def _broadcast(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _lanes:
        return value
    scalar = context.cast(builder, value, numba_type, types.float32)
    first = builder.insert_element(ir.Constant(_FLOATS, ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _constant(0, _INTEGERS))


def _lanewise(build: Callable[..., Any], *operand_types: Any) -> tuple[Any, Any]:
    """Signature and code of an operation whose operands may be lanes or plain numbers."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        pairs = zip(operands, signature.args, strict=True)
        return build(builder, *(_broadcast(context, builder, *pair) for pair in pairs))

    return _lanes(*operand_types), generate


def _address(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    array_type, row_type, column_type = signature.args[:3]
    # Not numba's own indexing, which emits several times the code and so is slow to compile.
    fields = context.data_model_manager[array_type]
    columns = builder.extract_value(fields.get(builder, operands[0], "shape"), 1)
    row = context.cast(builder, operands[1], row_type, types.intp)
    column = context.cast(builder, operands[2], column_type, types.intp)
    offset = builder.add(builder.mul(row, columns), column)
    return builder.gep(fields.get(builder, operands[0], "data"), [offset])


def _is_table(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.ndim, array.layout) == (
        types.float32,
        2,
        "C",
    )


@_operation
def load(_: Any, table: Any, row: Any, column: Any) -> Any:
    """`table[row, column:column + WIDTH]` of a contiguous float32 table. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        address = _address(context, builder, signature, operands)
        return builder.load(builder.bitcast(address, _FLOATS.as_pointer()), align=4)

    return (_lanes(table, row, column), generate) if _is_table(table) else None


@_operation
def store(_: Any, table: Any, row: Any, column: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, operands), _FLOATS.as_pointer())
        builder.store(_broadcast(context, builder, operands[3], signature.args[3]), address, align=4)

    return (types.void(table, row, column, value), generate) if _is_table(table) else None


@_operation
def spread(_: Any, table: Any, row: Any, column: Any) -> Any:
    """`table[row, column]` in every lane, without the cost of numba's negative indices."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        value = builder.load(_address(context, builder, signature, operands))
        return _broadcast(context, builder, value, types.float32)

    return (_lanes(table, row, column), generate) if _is_table(table) else None


@_operation
def full(_: Any, value: Any) -> Any:
    return _lanewise(lambda builder, lanes: lanes, value)


def _reduction(combine: Callable[..., Any], lanes: Any) -> tuple[Any, Any]:
    """Over the lanes, always in the same order."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        value, half = operands[0], WIDTH // 2
        while half:
            upper = ir.Constant(_INTEGERS, [(lane + half) % WIDTH for lane in range(WIDTH)])
            value, half = combine(builder, value, builder.shuffle_vector(value, value, upper)), half // 2
        return builder.extract_element(value, ir.IntType(32)(0))

    return types.float32(lanes), generate


@_operation
def total(_: Any, lanes: Any) -> Any:
    return _reduction(lambda builder, a, b: builder.fadd(a, b), lanes)


@_operation
def least_of(_: Any, lanes: Any) -> Any:
    return _reduction(lambda builder, a, b: _if_less(builder, a, b, a, b), lanes)


@_operation
def running_total(_: Any, lanes: Any) -> Any:
    """Each lane plus all before it (Hillis & Steele 1986)."""

    def build(builder: Any, value: Any) -> Any:
        for shift in (1, 2, 4, 8):
            earlier = ir.Constant(_INTEGERS, [(lane - shift) % (2 * WIDTH) for lane in range(WIDTH)])
            value = builder.fadd(value, builder.shuffle_vector(value, _constant(0.0), earlier))
        return value

    return _lanewise(build, lanes)


@_operation
def lane(_: Any, lanes: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return builder.extract_element(*operands)

    return types.float32(lanes, index), generate


def _if_less(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)


@_operation
def if_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then if left < right else otherwise`, so `otherwise` where either side is NaN."""
    return _lanewise(_if_less, left, right, then, otherwise)


@_operation
def minimum(_: Any, left: Any, right: Any) -> Any:
    return _lanewise(lambda builder, a, b: _if_less(builder, a, b, a, b), left, right)


@_operation
def maximum(_: Any, left: Any, right: Any) -> Any:
    return _lanewise(lambda builder, a, b: _if_less(builder, b, a, a, b), left, right)


def _call(builder: Any, name: str, *operands: Any) -> Any:
    function_type = ir.FunctionType(_FLOATS, [_FLOATS] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, function_type, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, operands)


@_operation
def fma(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """`left * right + addend`, in one instruction where the machine has one."""
    return _lanewise(lambda builder, *operands: _call(builder, "fmuladd", *operands), left, right, addend)


@_operation
def sqrt(_: Any, value: Any) -> Any:
    return _lanewise(lambda builder, lanes: _call(builder, "sqrt", lanes), value)


def _polynomial(builder: Any, x: Any, coefficients: tuple[float, ...]) -> Any:
    value = _constant(coefficients[0])
    for coefficient in coefficients[1:]:
        value = _call(builder, "fmuladd", value, x, _constant(coefficient))
    return value


def _exp(builder: Any, x: Any) -> Any:
    x = _if_less(builder, x, _constant(-60.0), _constant(-60.0), x)
    x = _if_less(builder, _constant(60.0), x, _constant(60.0), x)
    # Adding 1.5 * 2^23 rounds to a whole number, and leaves it in the lowest bits.
    rounder = _constant(12582912.0)
    shifted = _call(builder, "fmuladd", x, _constant(1 / _LN2), rounder)
    rest = _call(builder, "fmuladd", builder.fsub(shifted, rounder), _constant(-_LN2), x)
    series = _polynomial(builder, rest, (1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0, 1.0))
    exponent = builder.shl(builder.bitcast(shifted, _INTEGERS), _constant(23, _INTEGERS))
    return builder.bitcast(builder.add(builder.bitcast(series, _INTEGERS), exponent), _FLOATS)


def _log(builder: Any, x: Any) -> Any:
    # x = 2^exponent * mantissa, with the mantissa between sqrt(1/2), whose bits these are, and sqrt(2).
    bits = builder.bitcast(x, _INTEGERS)
    exponent = builder.ashr(builder.sub(bits, _constant(0x3F3504F3, _INTEGERS)), _constant(23, _INTEGERS))
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, _constant(23, _INTEGERS))), _FLOATS)
    ratio = builder.fdiv(builder.fsub(mantissa, _constant(1.0)), builder.fadd(mantissa, _constant(1.0)))
    series = builder.fmul(ratio, _polynomial(builder, builder.fmul(ratio, ratio), (2 / 7, 2 / 5, 2 / 3, 2.0)))
    return _call(builder, "fmuladd", builder.sitofp(exponent, _FLOATS), _constant(_LN2), series)


@_operation
def exp(_: Any, value: Any) -> Any:
    """Right to 1e-6. The argument is held within +-60, which keeps slow denormal numbers away."""
    return _lanewise(_exp, value)


@_operation
def log(_: Any, value: Any) -> Any:
    """Right to 1e-6, for positive normal numbers."""
    return _lanewise(_log, value)


def _define_operator(symbol: Callable[..., Any], instruction: str) -> None:
    @type_callable(symbol)
    def infer(_: Any) -> Any:
        return lambda left, right: _lanes if _lanes in (left, right) else None

    _, generate = _lanewise(lambda builder, left, right: getattr(builder, instruction)(left, right))
    for operand_types in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(symbol, *operand_types)(generate)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
