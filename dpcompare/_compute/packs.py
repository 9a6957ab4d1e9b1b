"""Kernels that read like the code for one item, and work on a *pack* of items at once.

An array has three axes, is contiguous and of float64, and has its items along the last axis.
`block(array, at)[i, j]` is the pack `array[i, j, at : at + LANES]`. Packs take `+ - * /`, with
each other and with numbers. No lane sees another, and no index is checked.

A block is a bare address, and Numba frees an array after its last mention. So take the block of a
kernel's own array inside the loop that uses it, which keeps the array until the loop ends.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from .instructions import LANES

_REAL, _WHOLE = ir.DoubleType(), ir.IntType(64)
_VECTOR = ir.VectorType(_REAL, LANES)
# The first entry, and the entries from one row to the next and from one column to the next.
_VIEW = ir.LiteralStructType([_REAL.as_pointer(), _WHOLE, _WHOLE])
Typed = tuple[Any, Any]


class _Pack(types.Type):  # type: ignore[misc]
    pass


class _PackView(types.Type):  # type: ignore[misc]
    pass


_pack, _view, _place = _Pack("dpcompare.Pack"), _PackView("dpcompare.Block"), types.intp
register_model(_Pack)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_PackView)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VIEW))


def _operand(kind: Any) -> Any:
    return _pack if kind == _pack else types.float64


def _wide(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = ir.Constant(ir.IntType(32), 0)
    one = builder.insert_element(_VECTOR(ir.Undefined), value, first)
    return builder.shuffle_vector(one, one, ir.VectorType(first.type, LANES)(None))


def _entry(builder: Any, view: Any, place: Any) -> Any:
    parts = (
        builder.mul(builder.extract_value(view, axis + 1), builder.extract_value(place, axis))
        for axis in range(2)
    )
    address = builder.gep(builder.extract_value(view, 0), [builder.add(*parts)])
    return builder.bitcast(address, _VECTOR.as_pointer())


def _teach(operation: Any, signature_of: Callable[..., Any], generate: Callable[..., Any]) -> None:
    """Give an operator a meaning wherever `signature_of` its arguments' types is not None."""

    def generic(template: Any, kinds: Any, keywords: Any) -> Any:
        return signature_of(*kinds) if _pack in kinds or _view in kinds else None

    infer_global(operation)(type("PackOperator", (AbstractTemplate,), {"generic": generic}))
    forms: list[tuple[Any, ...]] = [(_Pack, _Pack), (_Pack, types.Float), (types.Float, _Pack)]
    forms += [(_PackView, types.UniTuple), (_PackView, types.UniTuple, types.Any)]
    for form in forms:
        lower_builtin(operation, *form)(lambda _, builder, __, values: generate(builder, *values))


def _teach_arithmetic(name: str, instruction: str) -> None:
    def generate(builder: Any, *values: Any) -> Any:
        pair = (_wide(builder, each) for each in values)
        return getattr(builder, instruction)(*pair, flags=["contract"])

    for operation in (getattr(operator, name), getattr(operator, f"i{name}")):
        _teach(operation, lambda a, b: _pack(_operand(a), _operand(b)), generate)


def _store(builder: Any, view: Any, place: Any, value: Any) -> None:
    builder.store(_wide(builder, value), _entry(builder, view, place), align=8)


for _pair in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _teach_arithmetic(*_pair)
_teach(
    operator.getitem,
    lambda view, place: _pack(_view, types.UniTuple(_place, 2)),
    lambda builder, view, place: builder.load(_entry(builder, view, place), align=8),
)
_teach(
    operator.setitem,
    lambda view, place, value: types.void(_view, types.UniTuple(_place, 2), _operand(value)),
    _store,
)


def _block(typing: Any, source: Any, at: Any) -> Typed:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(source)(context, builder, values[0])
        _, columns, items = cgutils.unpack_tuple(builder, array.shape)
        parts = builder.gep(array.data, [values[1]]), builder.mul(columns, items), items
        return cgutils.make_anonymous_struct(builder, parts)

    assert (source.ndim, source.layout, source.dtype) == (3, "C", types.float64), source
    return _view(source, _place), generate


def _packed(typing: Any, value: Any) -> Typed:
    return _pack(types.float64), lambda _, builder, __, values: _wide(builder, values[0])


def _if_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Typed:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = [_wide(builder, each) for each in values]
        return builder.select(builder.fcmp_ordered("<", *wide[:2]), *wide[2:])

    return _pack(*map(_operand, (a, b, then, otherwise))), generate


def _any_less(typing: Any, a: Any, b: Any) -> Typed:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        less = builder.fcmp_ordered("<", *(_wide(builder, each) for each in values))
        bits = builder.bitcast(less, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_operand(a), _operand(b)), generate


def _of_llvm(name: str) -> Any:
    def typed(typing: Any, value: Any) -> Typed:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind, label = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{LANES}f64"
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, label), values)

        return _pack(_pack), generate

    return intrinsic(typed)


def _run_program(typing: Any, handle: Any, columns: Any) -> Typed:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        places, array = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, values, strict=True)
        )
        address, *bound = (builder.load(builder.gep(places.data, [_WHOLE(i)])) for i in range(3))
        kind = ir.FunctionType(ir.VoidType(), [_WHOLE] * 6).as_pointer()
        items = cgutils.unpack_tuple(builder, array.shape)[-1]
        given = [*bound, builder.ptrtoint(array.data, _WHOLE), items, _WHOLE(0), _WHOLE(1)]
        builder.call(builder.inttoptr(address, kind), given)

    return types.void(handle, columns), generate


block = intrinsic(_block)
packed = intrinsic(_packed)  # a number, in every lane
if_less = intrinsic(_if_less)  # then where a < b, and otherwise elsewhere, NaN included
any_less = intrinsic(_any_less)  # whether a < b in any lane
root, floor = _of_llvm("sqrt"), _of_llvm("floor")
run_program = intrinsic(_run_program)  # the `Program` with this handle, on an array of columns
