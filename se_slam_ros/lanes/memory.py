"""Between lanes and one-dimensional arrays. Records become named tuples of lanes, of which unused ones cost nothing."""

from collections import namedtuple
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from se_slam_ros.lanes.arithmetic import INDEX, INTS, LANES, MASKS, kind_of, widened

_BYTE, _SIZE = ir.IntType(8), ir.IntType(64)
_QUAD = ir.VectorType(ir.FloatType(), 4)  # sixteen bytes of a record, which one instruction moves
_QUAD_BYTES = 16


def _is_row(array: Any) -> bool:
    return isinstance(array, types.Array) and array.ndim == 1 and array.layout == "C"


def _stored(item: Any) -> ir.Type:
    """How an array holds float32, or integers."""
    return ir.FloatType() if item == types.float32 else ir.IntType(8 if item == types.boolean else item.bitwidth)


def _resized(builder: Any, vector: Any, kind: ir.VectorType) -> Any:
    """Integers of under 32 bits are unsigned."""
    if vector.type == kind:
        return vector
    return (builder.trunc if vector.type.element.width > kind.element.width else builder.zext)(vector, kind)


def _to_lanes(builder: Any, vector: Any, item: Any) -> Any:
    return _resized(builder, vector, kind_of(item).vector)


def _from_lanes(context: Any, builder: Any, value: Any, own: Any, item: Any) -> Any:
    return _resized(builder, widened(context, builder, value, own, kind_of(item)), ir.VectorType(_stored(item), LANES))


def _addresses(context: Any, builder: Any, array: Any, value: Any, indices: Any) -> list[Any]:
    """Of each lane's item, as bytes. An array is under 4 GB."""
    start = context.make_array(array)(context, builder, value).data
    if isinstance(array.dtype, types.Record):  # an address can only be scaled by the size of a number
        start = builder.bitcast(start, _BYTE.as_pointer())
        indices = builder.mul(indices, INTS.vector([array.dtype.size] * LANES))
    each = (builder.zext(builder.extract_element(indices, INDEX(lane)), _SIZE) for lane in range(LANES))
    return [builder.bitcast(builder.gep(start, [index]), _BYTE.as_pointer()) for index in each]


def _read(builder: Any, address: Any, offset: int, kind: ir.Type) -> Any:
    return builder.load(builder.bitcast(builder.gep(address, [_SIZE(offset)]), kind.as_pointer()), align=1)


def _one_by_one(builder: Any, addresses: list[Any], offset: int, item: Any) -> Any:
    vector = ir.VectorType(_stored(item), LANES)(None)
    for lane, address in enumerate(addresses):
        vector = builder.insert_element(vector, _read(builder, address, offset, _stored(item)), INDEX(lane))
    return _to_lanes(builder, vector, item)


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Four vectors, as 4x4 matrices side by side."""

    def mixed(pair: list[Any], picks: tuple[int, ...]) -> Any:
        lanes = [start + pick % 4 + pick // 4 * LANES for start in range(0, LANES, 4) for pick in picks]
        return builder.shuffle_vector(*pair, INTS.vector(lanes))

    low, high = ([mixed(rows[:2], picks), mixed(rows[2:], picks)] for picks in ((0, 4, 1, 5), (2, 6, 3, 7)))
    return [mixed(pair, picks) for pair in (low, high) for picks in ((0, 1, 4, 5), (2, 3, 6, 7))]


def _words(builder: Any, addresses: list[Any], offset: int) -> list[Any]:
    """Four words of each record, in a third of the instructions that reading them one by one takes."""
    quads = [_read(builder, address, offset, _QUAD) for address in addresses]
    side_by_side = INTS.vector(list(range(LANES)))
    return _transposed(builder, [builder.shuffle_vector(*quads[row::4], side_by_side) for row in range(4)])


def _field(builder: Any, word: Any, byte: int, item: Any) -> Any:
    if item == types.float32:
        return word
    shifted = builder.lshr(builder.bitcast(word, INTS.vector), INTS.vector([8 * byte] * LANES))
    return shifted if item.bitwidth == 32 else builder.and_(shifted, INTS.vector([(1 << item.bitwidth) - 1] * LANES))


@cache
def _lanes_of(record: Any) -> Any:
    names, items = zip(*record.members, strict=True)
    return types.BaseTuple.from_types([*map(kind_of, items)], namedtuple("Records", names))  # type: ignore[misc]


@intrinsic
def _gather(_: Any, array: Any, indices: Any) -> Any:
    if array.layout != "C":
        return None
    item = array.dtype
    kind = _lanes_of(item) if isinstance(item, types.Record) else kind_of(item)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _addresses(context, builder, array, *values)
        if not isinstance(item, types.Record):
            return _one_by_one(builder, addresses, 0, item)
        starts = range(0, item.size - _QUAD_BYTES + 1, _QUAD_BYTES)
        words = [word for start in starts for word in _words(builder, addresses, start)]
        fields = []
        for name, member in item.members:
            word, byte = divmod(item.offset(name), 4)
            if item.aligned and word < len(words):
                fields.append(_field(builder, words[word], byte, member))
            else:
                fields.append(_one_by_one(builder, addresses, item.offset(name), member))
        return context.make_tuple(builder, kind, fields)

    return kind(array, INTS), emit


@intrinsic
def _gather_run(_: Any, array: Any, indices: Any) -> Any:
    size = array.dtype.bitwidth // 8
    kind = types.UniTuple(kind_of(array.dtype), _QUAD_BYTES // size)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = _words(builder, _addresses(context, builder, array, *values), 0)
        items = [_field(builder, word, byte, array.dtype) for word in words for byte in range(0, 4, size)]
        return context.make_tuple(builder, kind, items)

    return (kind(array, INTS), emit) if array.layout == "C" else None


@intrinsic
def _load(_: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row = context.make_array(array)(context, builder, values[0])
        first, kind = builder.gep(row.data, [values[1]]), ir.VectorType(_stored(array.dtype), LANES)
        padded = cgutils.alloca_once(builder, kind)
        room = builder.sub(row.nitems, values[1])
        is_short = builder.icmp_signed("<", room, _SIZE(LANES))
        with builder.if_then(is_short, likely=False):
            cgutils.memset(builder, padded, _SIZE(context.get_abi_sizeof(kind)), 0)
            cgutils.raw_memcpy(builder, padded, first, room, context.get_abi_sizeof(kind.element))
        source = builder.select(is_short, padded, builder.bitcast(first, kind.as_pointer()))
        return _to_lanes(builder, builder.load(source, align=1), array.dtype)

    return (kind_of(array.dtype)(array, types.int64), emit) if _is_row(array) else None


def _quads(context: Any, builder: Any, values: Any, kinds: Any, record: Any) -> list[Any]:
    """The records of all lanes, as pieces with their offsets. `values` is a tuple with the lanes of each field."""
    words = [INTS.vector(None)] * (record.size // 4)
    for (name, item), value, own in zip(record.members, cgutils.unpack_tuple(builder, values), kinds, strict=True):
        word, byte = divmod(record.offset(name), 4)
        bits = builder.bitcast(widened(context, builder, value, own, kind_of(item)), INTS.vector)
        words[word] = builder.or_(words[word], builder.shl(bits, INTS.vector([8 * byte] * LANES)))
    parts = [_transposed(builder, words[at : at + 4]) for at in range(0, len(words), 4)]
    halves = [ir.VectorType(INDEX, 4)(list(range(first, first + 4))) for first in range(0, LANES, 4)]
    quads = (
        builder.shuffle_vector(part[row], part[row], half) for half in halves for row in range(4) for part in parts
    )
    return [(at * _QUAD_BYTES, quad) for at, quad in enumerate(quads)]


def _fields(context: Any, builder: Any, values: Any, kinds: Any, record: Any) -> list[Any]:
    """The same, field by field, for records of any size."""
    pieces = []
    for (name, item), value, own in zip(record.members, cgutils.unpack_tuple(builder, values), kinds, strict=True):
        vector = _from_lanes(context, builder, value, own, item)
        for lane in range(LANES):
            pieces.append((lane * record.size + record.offset(name), builder.extract_element(vector, INDEX(lane))))
    return pieces


@intrinsic
def _store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    item = array.dtype

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        row = context.make_array(array)(context, builder, values[0])
        if not isinstance(item, types.Record):
            pieces = [(0, _from_lanes(context, builder, values[2], lanes, item))]
        else:
            pieces = (_fields if item.size % _QUAD_BYTES else _quads)(context, builder, values[2], lanes, item)
        first = builder.bitcast(builder.gep(row.data, [values[1]]), _BYTE.as_pointer())
        padded = cgutils.alloca_once(builder, _BYTE, LANES * context.get_abi_sizeof(context.get_data_type(item)))
        room = builder.sub(row.nitems, values[1])
        is_short = builder.icmp_signed("<", room, _SIZE(LANES))
        target = builder.select(is_short, padded, first)
        for offset, piece in pieces:
            builder.store(
                piece, builder.bitcast(builder.gep(target, [_SIZE(offset)]), piece.type.as_pointer()), align=1
            )
        with builder.if_then(is_short, likely=False):
            cgutils.raw_memcpy(builder, first, padded, room, row.itemsize)

    return (types.void(array, types.int64, lanes), emit) if _is_row(array) else None


@intrinsic
def _scatter(_: Any, array: Any, indices: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _from_lanes(context, builder, values[2], lanes, array.dtype)
        for lane, address in enumerate(_addresses(context, builder, array, *values[:2])):
            value = builder.extract_element(vector, INDEX(lane))
            builder.store(value, builder.bitcast(address, value.type.as_pointer()))

    return (types.void(array, INTS, lanes), emit) if _is_row(array) else None


@intrinsic
def _append_where(_: Any, array: Any, count: Any, lanes: Any, wanted: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, end = context.make_array(array)(context, builder, values[0]).data, values[1]
        vector = _from_lanes(context, builder, values[2], lanes, array.dtype)
        steps = builder.zext(values[3], INTS.vector)
        for lane in range(LANES):
            builder.store(builder.extract_element(vector, INDEX(lane)), builder.gep(data, [end]))
            end = builder.add(end, builder.zext(builder.extract_element(steps, INDEX(lane)), _SIZE))
        return end

    return (types.int64(array, types.int64, lanes, MASKS), emit) if _is_row(array) else None


gather: Any = _gather  # (array, indices): every lane's index must be in the array, which counts as flat
gather_run: Any = _gather_run  # (array, indices): a tuple of the sixteen bytes of items from each index on
scatter: Any = _scatter  # (array, indices, lanes): likewise. Of two lanes with one index, the later stays.
load: Any = _load  # (array, start): `start` must be in the array, and lanes beyond its end are zero
store: Any = _store  # (array, start, lanes): likewise, and those are dropped. Records take a tuple of all fields.
append_where: Any = _append_where  # (array, count, lanes, masks): returns the new count. It needs room for one more.
