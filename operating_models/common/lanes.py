"""Arithmetic on a few neighbouring columns at once, held in the processor's vector registers.

A kernel that loops over draws innermost passes through memory for every term. One that carries a
few draws through all their ages and years keeps its sums in registers, and is several times faster
where there are many terms. It reads like NumPy on a slice:

    for start in range(0, n, WIDTH):
        at = span(start)
        numbers[age, at] *= exp(-mortality[at])

Lanes never mix, so a column's result does not depend on its neighbours. Those beyond the end of an
array are not written, and what is read from them means nothing.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, cast

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from operating_models.common import compiled
from operating_models.common.arrays import Floats

WIDTH = 16
#: A number for each column of a span.
Lanes: TypeAlias = Floats

_intrinsic: Any = extending.intrinsic
_DOUBLE = ir.DoubleType()
_INT = ir.IntType(32)
_LONG = ir.IntType(64)
_VECTOR = ir.VectorType(_DOUBLE, WIDTH)


class _LanesType(types.Type):
    """Numba's name for `Lanes`."""


class _SpanType(types.Type):
    """Numba's name for a span, which it holds as the number of the first column."""


_LANES = _LanesType("Lanes")
_SPAN = _SpanType("Span")
register_model(_LanesType)(lambda owner, kind: models.PrimitiveModel(owner, kind, _VECTOR))
register_model(_SpanType)(lambda owner, kind: models.PrimitiveModel(owner, kind, _LONG))


def _repeated(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
    first = builder.insert_element(empty, scalar, _INT(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT, WIDTH), None))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    return _repeated(builder, context.cast(builder, value, kind, types.float64))


def _typed_span(_: Any, start: Any) -> Any:
    return _SPAN(types.int64), lambda _, __, ___, values: values[0]


def _typed_filled(_: Any, value: Any) -> Any:
    return _LANES(types.float64), lambda _, builder, __, values: _repeated(builder, values[0])


def _typed_any_positive(_: Any, lanes: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        flags = builder.fcmp_ordered(">", values[0], ir.Constant(_VECTOR, None))
        return cgutils.is_not_null(builder, builder.bitcast(flags, ir.IntType(WIDTH)))

    return types.boolean(_LANES), generate


#: The `WIDTH` columns from this one on, as the last index of an array.
span: Callable[[int], slice] = _intrinsic(_typed_span)
#: The same number in every lane.
filled: Callable[[float], Lanes] = _intrinsic(_typed_filled)
any_positive: Callable[[Lanes], bool] = _intrinsic(_typed_any_positive)


def _define_arithmetic(instruction: str, *operators: Any) -> None:
    def typed(_: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            pairs = zip(values, (a, b), strict=True)
            return getattr(builder, instruction)(*(_as_vector(context, builder, *p) for p in pairs))

        return _LANES(a, b), generate

    apply = _intrinsic(typed)
    for each in operators:
        overload(each)(lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv, operator.itruediv)
overload(operator.neg)(lambda a: (lambda a: -1.0 * a) if a == _LANES else None)


def _is_spanned(array: Any, index: Any) -> bool:
    parts = cast(Any, index).types if isinstance(index, types.BaseAnonymousTuple) else (index,)
    is_floats = isinstance(array, types.Array) and array.dtype == types.float64
    return is_floats and len(parts) == array.ndim and parts[-1] == _SPAN


def _locate(context: Any, builder: Any, kinds: Any, values: Any) -> tuple[Callable[..., Any], Any]:
    """A function that gives the address of a lane, and the number of columns left in the row."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    *rows, start = cgutils.unpack_tuple(builder, values[1]) if kinds[0].ndim > 1 else [values[1]]

    def address(lane: Any) -> Any:
        place = [*rows, builder.add(start, lane)]
        return cgutils.get_item_pointer(context, builder, kinds[0], array, place)

    return address, builder.sub(cgutils.unpack_tuple(builder, array.shape)[-1], start)


def _masked(builder: Any, action: str, returns: Any, arguments: list[Any]) -> Any:
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    name = f"llvm.masked.{action}.v{WIDTH}f64.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _within(builder: Any, left: Any) -> Any:
    lanes = ir.Constant(ir.VectorType(_LONG, WIDTH), list(range(WIDTH)))
    return builder.icmp_signed("<", lanes, _repeated(builder, left))


def _typed_load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, left = _locate(context, builder, signature.args, values)
        result = ir.Constant(_VECTOR, None)
        if array.layout == "C":
            arguments = [address(_LONG(0)), _INT(8), _within(builder, left), result]
            return _masked(builder, "load", _VECTOR, arguments)
        for lane in map(_LONG, range(WIDTH)):
            kept = builder.select(builder.icmp_signed("<", lane, left), lane, _LONG(0))
            result = builder.insert_element(result, builder.load(address(kept)), lane)
        return result

    return _LANES(array, index), generate


def _typed_store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, left = _locate(context, builder, signature.args, values)
        vector = _as_vector(context, builder, values[2], value)
        arguments = [vector, address(_LONG(0)), _INT(8), _within(builder, left)]
        _masked(builder, "store", ir.VoidType(), arguments)

    return types.void(array, index, value), generate


_load = _intrinsic(_typed_load)
_store = _intrinsic(_typed_store)


@overload(operator.getitem)
def _reading(array: Any, index: Any) -> Any:
    def read(array: Any, index: Any) -> Any:
        return _load(array, index)

    return read if _is_spanned(array, index) else None


@overload(operator.setitem)
def _writing(array: Any, index: Any, value: Any) -> Any:
    def write(array: Any, index: Any, value: Any) -> Any:
        _store(array, index, value)

    return write if _is_spanned(array, index) and array.layout == "C" and array.mutable else None


def borrowing(function: compiled.Function) -> compiled.Function:
    """Let a kernel skip counting references to arrays, which can take as long as its arithmetic.

    Neither it nor anything that it calls may make or return an array. Python cannot pass a span, so
    a kernel that takes one is also spared the compiling of a way in from Python.
    """
    dispatcher = cast(Any, function)
    takes_span = slice in dispatcher.py_func.__annotations__.values()
    options = {"_nrt": False, "no_cpython_wrapper": takes_span, "no_cfunc_wrapper": True}
    dispatcher.targetoptions.update(options)
    return function


def _as_one_vector(module: Any) -> Any:
    """Hints that make LLVM turn a loop over the lanes into vector instructions."""
    hints = [
        module.add_metadata(["llvm.loop.vectorize.width", _INT(WIDTH)]),
        module.add_metadata(["llvm.loop.interleave.count", _INT(1)]),
        module.add_metadata(["llvm.loop.unroll.disable"]),
    ]
    node = ir.MDValue(module, hints, name=str(len(module.metadata)))
    node.operands = (node, *hints)  # a loop's hints start with a reference to themselves
    return node


def lanewise(function: Callable[..., float]) -> Callable[..., Lanes]:
    """An `inline` function of scalars, applied to each lane. Plain numbers go to every lane."""

    def typed(typing: Any, *kinds: Any) -> Any:
        scalars = tuple(types.float64 if k == _LANES else types.unliteral(k) for k in kinds)
        callee = typing.resolve_value_type(function)
        call = callee.get_call_type(typing, scalars, {})

        def generate(context: Any, builder: Any, _: Any, packed: Any) -> Any:
            values = cgutils.unpack_tuple(builder, packed[0])
            slots = [cgutils.alloca_once_value(builder, value) for value in values]
            result = cgutils.alloca_once(builder, _VECTOR)
            entry = builder.block
            body = builder.append_basic_block("lane")
            builder.branch(body)
            builder.position_at_end(body)
            lane = builder.phi(_LONG)

            def own(slot: Any) -> Any:
                return builder.gep(builder.bitcast(slot, _DOUBLE.as_pointer()), [lane])

            arguments = [
                builder.load(own(slot))
                if kind == _LANES
                else context.cast(builder, value, kind, to)
                for slot, value, kind, to in zip(slots, values, kinds, call.args, strict=True)
            ]
            builder.store(context.get_function(callee, call)(builder, arguments), own(result))
            following = builder.add(lane, _LONG(1))
            end = builder.append_basic_block("lanes")
            lane.add_incoming(_LONG(0), entry)
            lane.add_incoming(following, builder.block)
            again = builder.cbranch(builder.icmp_signed("<", following, _LONG(WIDTH)), body, end)
            again.set_metadata("llvm.loop", _as_one_vector(builder.module))
            builder.position_at_end(end)
            return builder.load(result)

        return _LANES(types.StarArgTuple.from_types(kinds)), generate

    return _intrinsic(typed)


exp = lanewise(compiled.exp)
log = lanewise(compiled.log)
