"""Eight numbers that compiled code treats as one, in the processor's vector registers.

Numba's own vectorizer gains little on loops as short as a layer's. An array of lanes is flat, with a *place* for
every eight numbers. Places are not checked against its length.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_LANES = _Lanes("Lanes")
register_model(_Lanes)(lambda manager, lanes: models.PrimitiveModel(manager, lanes, _VECTOR))


def _operation(result: Any, *arguments: Any) -> Any:
    """What an intrinsic returns: its signature, and `emit(builder, *values)` to write its instructions."""
    *signature, emit = arguments
    return result(*signature), lambda context, builder, _, values: emit(builder, *values)


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [values[1]])


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


@intrinsic  # type: ignore[untyped-decorator]
def load(_: Any, array: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values), align=8)

    return _LANES(array, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def store(_: Any, array: Any, place: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, signature, values), align=8)

    return types.void(array, types.intp, _LANES), emit


@intrinsic  # type: ignore[untyped-decorator]
def zero(_: Any) -> Any:
    return _operation(_LANES, lambda builder: _VECTOR(None))


@intrinsic  # type: ignore[untyped-decorator]
def times(_: Any, number: Any, lanes: Any) -> Any:
    return _operation(_LANES, types.float64, _LANES, lambda builder, a, b: builder.fmul(_spread(builder, a), b))


@intrinsic  # type: ignore[untyped-decorator]
def plus(_: Any, one: Any, other: Any) -> Any:
    return _operation(_LANES, _LANES, _LANES, lambda builder, a, b: builder.fadd(a, b))


@intrinsic  # type: ignore[untyped-decorator]
def flushed(_: Any, lanes: Any, least: Any) -> Any:
    """With 0 for each number that is nearer to it than `least`."""

    def emit(builder: Any, numbers: Any, bound: Any) -> Any:
        below = builder.fcmp_ordered("<", numbers, _spread(builder, bound))
        above = builder.fcmp_ordered(">", numbers, _spread(builder, builder.fneg(bound)))
        return builder.select(builder.and_(below, above), _VECTOR(None), numbers)

    return _operation(_LANES, _LANES, types.float64, emit)
