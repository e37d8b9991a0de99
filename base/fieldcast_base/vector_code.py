"""The numba types of explicit vectors, and the portable LLVM code behind `lanes`."""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 1 if numba.config.DISABLE_JIT else 8

INT, LONG, FLOAT = ir.IntType(32), ir.IntType(64), ir.FloatType()
_FLAGS = "contract", "nnan", "ninf", "nsz"  # as in `jit.OPTIONS`


class VectorType(types.Type):
    """The numba type of LANES numbers."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"{dtype}x{LANES}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    """Keeps a vector in LLVM's own vector type."""

    def __init__(self, manager: Any, kind: VectorType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


REALS, WHOLES, TRUTHS = map(VectorType, (types.float32, types.int32, types.boolean))


def vector_of(kind: Any) -> VectorType:
    """Return the type of vector that holds a type of number, or the elements of an array."""
    return REALS if isinstance(getattr(kind, "dtype", kind), types.Float) else WHOLES


def common(first: Any, second: Any) -> VectorType | None:
    """Return the type of an operation on two vectors, or on a vector and a number."""
    vectors = {kind for kind in (first, second) if isinstance(kind, VectorType)}
    if len(vectors) != 1 or (WHOLES in vectors and REALS in map(vector_of, (first, second))):
        return None
    return vectors.pop()


class CallWriter:
    """Writes the code of one call, whose arguments have the numba types in `kinds`."""

    def __init__(self, context: Any, builder: Any, kinds: Any) -> None:
        self.context, self.builder, self.kinds = context, builder, kinds

    def spread(self, value: Any, kind: Any, wanted: Any) -> Any:
        """Return a vector as it is, and a plain number in every lane."""
        if isinstance(kind, VectorType):
            return value
        value = self.context.cast(self.builder, value, kind, wanted.dtype)
        lone = self.builder.insert_element(ir.VectorType(value.type, LANES)(None), value, INT(0))
        return self._shuffle(lone, lone, [0] * LANES)

    def operands(self, *values: Any) -> list[Any]:
        """Return the last two arguments as vectors of one type."""
        kinds = self.kinds[-2:]
        return [self.spread(*each, common(*kinds)) for each in zip(values, kinds, strict=True)]

    def compare(self, symbol: str, first: Any, second: Any) -> Any:
        if first.type.element == FLOAT:
            return self.builder.fcmp_ordered(symbol, first, second, flags=_FLAGS)
        return self.builder.icmp_signed(symbol, first, second)

    def call(self, name: str, vector: Any) -> Any:
        """Call one of LLVM's own functions."""
        name = f"llvm.{name}.v{LANES}{'f32' if vector.type.element == FLOAT else 'i32'}"
        kind = ir.FunctionType(vector.type, [vector.type])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, [vector])

    def load(self, array: Any, start: Any) -> Any:
        return self.builder.load(self._vector_at(array, start), align=4)

    def store(self, array: Any, start: Any, vector: Any) -> None:
        self.builder.store(vector, self._vector_at(array, start), align=4)

    def take(self, table: Any, indices: Any) -> Any:
        data = self._array(table).data
        element = self.context.get_data_type(self.kinds[0].dtype)
        values = self._gather(data, self._indices(indices), element)
        is_narrow = self.kinds[0].dtype.bitwidth < 32
        return self.builder.zext(values, ir.VectorType(INT, LANES)) if is_narrow else values

    def take_pairs(self, table: Any, indices: Any, *offsets: Any) -> Any:
        """Read each pair as one number, in an order that needs no shuffle across 128 bits."""
        data, lanes, found = self._array(table).data, self._indices(indices), []
        kind = ir.VectorType(self.context.get_data_type(self.kinds[0].dtype), LANES)
        halves = [[at for lane, at in enumerate(lanes) if lane & 2 == half] for half in (0, 2)]
        lefts = [lane // 4 * 4 + lane % 2 * 2 + LANES * (lane // 2 % 2) for lane in range(LANES)]
        for row in (data, *(self.builder.gep(data, [offset]) for offset in offsets)):
            first, second = (
                self.builder.bitcast(self._gather(row, half, ir.DoubleType()), kind)
                for half in halves
            )
            found += [self._shuffle(first, second, [at + side for at in lefts]) for side in (0, 1)]
        return cgutils.pack_array(self.builder, found)

    def _array(self, value: Any, argument: int = 0) -> Any:
        return self.context.make_array(self.kinds[argument])(self.context, self.builder, value)

    def _shuffle(self, first: Any, second: Any, order: list[int]) -> Any:
        return self.builder.shuffle_vector(first, second, ir.VectorType(INT, LANES)(order))

    def _vector_at(self, value: Any, start: Any) -> Any:
        array, builder = self._array(value), self.builder
        start = self.context.cast(builder, start, self.kinds[1], types.int64)
        if self.context.enable_boundscheck:
            for index in (start, builder.add(start, LONG(LANES - 1))):
                cgutils.do_boundscheck(self.context, builder, index, array.nitems)
        kind = ir.VectorType(self.context.get_data_type(self.kinds[0].dtype), LANES)
        return builder.bitcast(builder.gep(array.data, [start]), kind.as_pointer())

    def _indices(self, indices: Any) -> list[Any]:
        builder, lanes = self.builder, map(INT, range(LANES))
        if self.kinds[1] == WHOLES:
            found = [builder.extract_element(indices, lane) for lane in lanes]
        else:
            data = self._array(indices, 1).data
            found = [builder.load(builder.gep(data, [lane])) for lane in lanes]
        return [builder.zext(index, LONG) for index in found]

    def _gather(self, data: Any, indices: list[Any], element: Any) -> Any:
        vector = ir.VectorType(element, len(indices))(None)
        for lane, index in enumerate(indices):
            at = self.builder.bitcast(self.builder.gep(data, [index]), element.as_pointer())
            vector = self.builder.insert_element(vector, self.builder.load(at, align=1), INT(lane))
        return vector


def compiled(result: Callable[..., Any], write: Callable[..., Any], *forms: Any) -> Any:
    """Have kernels run `write(writer, *values)` for a function, if `result(*types)` gives a type.

    `forms` are the types of argument that this applies to; by default, any.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = write(CallWriter(context, builder, signature.args), *values)
        return context.get_dummy_value() if value is None else value

    def register(function: Any) -> Any:
        type_callable(function)(lambda _: result)
        for kinds in forms or [[types.Any] * result.__code__.co_argcount]:
            lower_builtin(function, *kinds)(lower)
        return function

    return register


_OPERANDS = (VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)


def _add_operator(name: str, for_reals: str, for_wholes: str) -> None:
    def write(code: CallWriter, *values: Any) -> Any:
        if common(*code.kinds) == REALS:
            return getattr(code.builder, for_reals)(*code.operands(*values), flags=_FLAGS)
        return getattr(code.builder, for_wholes)(*code.operands(*values))

    for function in (name, "i" + name.rstrip("_")):
        compiled(common, write, *_OPERANDS)(getattr(operator, function))


def _add_order(comparison: Any, extreme: Any, symbol: str) -> None:
    def pick(code: CallWriter, *values: Any) -> Any:
        both = code.operands(*values)
        return code.builder.select(code.compare(symbol, *both), *both)

    compiled(common, pick, *_OPERANDS)(extreme)
    compiled(
        lambda first, second: common(first, second) and TRUTHS,
        lambda code, *values: code.compare(symbol, *code.operands(*values)),
        *_OPERANDS,
    )(comparison)


for _name in ("add", "sub", "mul"):
    _add_operator(_name, f"f{_name}", _name)
_add_operator("truediv", "fdiv", "")
for _name, _instruction in ("and_", "and_"), ("or_", "or_"), ("lshift", "shl"), ("rshift", "ashr"):
    _add_operator(_name, "", _instruction)
_add_order(operator.gt, max, ">")
_add_order(operator.lt, min, "<")
