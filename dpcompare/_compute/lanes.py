"""Several numbers at a time, for the kernels.

The compiler vectorises long loops well. Rows of a grid are short, though, and it spends most of
their time on run-up and remainder, and sends every partial result through memory. These few
operations name the vector instructions instead. They are generic LLVM vectors, which become
AVX-512, AVX2 or NEON to suit the machine. Arrays are flat float64, and no index is checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from .cache import processor

# The kernels hold a dozen vectors at once, so these are no wider than the registers have room for.
LANES = 8 if "+avx512f" in processor()[1] else 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
Typed = tuple[Any, Any]


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="dpcompare.Lanes")


_lanes = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _spread(builder: Any, value: Any) -> Any:
    first = ir.Constant(ir.IntType(32), 0)
    one = builder.insert_element(ir.VectorType(value.type, LANES)(ir.Undefined), value, first)
    return builder.shuffle_vector(one, one, ir.VectorType(first.type, LANES)(None))


def _repeated(typing: Any, value: Any) -> Typed:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _spread(builder, arguments[0])

    return _lanes(types.float64), generate


def _load(typing: Any, source: Any, at: Any) -> Typed:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, source, *arguments), align=8)

    return _lanes(source, types.intp), generate


def _store(typing: Any, target: Any, at: Any, values: Any) -> Typed:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, target, *arguments[:2]), align=8)

    return types.void(target, types.intp, _lanes), generate


def _add_scaled(typing: Any, total: Any, weight: Any, values: Any) -> Typed:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
        return builder.call(fused, [_spread(builder, arguments[1]), arguments[2], arguments[0]])

    return _lanes(_lanes, types.float64, _lanes), generate


def _where_larger(typing: Any, one: Any, other: Any, then: Any, otherwise: Any) -> Typed:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments[:2]), *arguments[2:])

    return _lanes(_lanes, _lanes, _lanes, _lanes), generate


repeated = intrinsic(_repeated)  # value, in every lane
load = intrinsic(_load)  # source[at : at + LANES]
store = intrinsic(_store)  # target[at : at + LANES] = values
add_scaled = intrinsic(_add_scaled)  # total + weight * values
where_larger = intrinsic(_where_larger)  # then where one > other, and otherwise elsewhere
