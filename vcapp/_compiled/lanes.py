"""Formulas on several numbers at once, written in Python and given to LLVM as vector code.

numba does not vectorise a loop that looks up tables, and keeps in memory what a vector loop carries
from step to step. Here a value is a vector of a fixed width, which LLVM lays into whichever
registers the processor has.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_PLACE, _WORD, _FLOAT = ir.IntType(32), ir.IntType(64), ir.DoubleType()


def _operator(on_words: str, on_floats: str = "") -> Any:
    def apply(self: "Lanes", other: Any) -> "Lanes":
        operands = self.value, self.like(other).value
        if self.value.type.element != _FLOAT:
            return Lanes(self.builder, getattr(self.builder, on_words)(*operands))
        return Lanes(self.builder, getattr(self.builder, on_floats)(*operands, flags=["contract"]))

    return apply


@dataclass(frozen=True)
class Lanes:
    """A vector of floats, unsigned integers or truth values. An operator acts on every lane."""

    builder: Any
    value: Any

    __array_ufunc__ = None  # NumPy's scalars leave the operation to this class
    __add__ = __radd__ = _operator("add", "fadd")
    __mul__ = __rmul__ = _operator("mul", "fmul")
    __sub__ = _operator("sub", "fsub")
    __and__, __or__, __xor__ = _operator("and_"), _operator("or_"), _operator("xor")
    __lshift__, __rshift__ = _operator("shl"), _operator("lshr")

    def __gt__(self, other: Any) -> "Lanes":
        floats = self.value.type.element == _FLOAT
        compare = self.builder.fcmp_ordered if floats else self.builder.icmp_signed
        return Lanes(self.builder, compare(">", self.value, self.like(other).value))

    def __invert__(self) -> "Lanes":
        return Lanes(self.builder, self.builder.not_(self.value))

    def __abs__(self) -> "Lanes":
        return (self.reinterpreted() & (2**63 - 1)).reinterpreted()

    def __len__(self) -> int:
        return self.value.type.count

    def like(self, other: Any) -> "Lanes":
        """A number in every lane of a vector like this one. A vector stays as it is."""
        if isinstance(other, Lanes):
            return other
        number = float(other) if self.value.type.element == _FLOAT else int(other)
        return Lanes(self.builder, ir.Constant(self.value.type, [number] * len(self)))

    def where(self, condition: "Lanes", other: Any) -> "Lanes":
        """These lanes where the condition holds, and else the other's."""
        chosen = self.builder.select(condition.value, self.value, self.like(other).value)
        return Lanes(self.builder, chosen)

    def reinterpreted(self) -> "Lanes":
        """The bits of floats as words, or those of words as floats."""
        kind = ir.VectorType(_WORD if self.value.type.element == _FLOAT else _FLOAT, len(self))
        return Lanes(self.builder, self.builder.bitcast(self.value, kind))

    def resized(self, bits: int, signed: bool = True) -> "Lanes":
        """Integers with more bits, or with their lowest bits only."""
        kind = ir.VectorType(ir.IntType(bits), len(self))
        grow = self.builder.sext if signed else self.builder.zext
        change = self.builder.trunc if bits < self.value.type.element.width else grow
        return Lanes(self.builder, change(self.value, kind))

    def recut(self, bits: int) -> "Lanes":
        """The same bits as integers of another size."""
        kind = ir.VectorType(ir.IntType(bits), len(self) * self.value.type.element.width // bits)
        return Lanes(self.builder, self.builder.bitcast(self.value, kind))

    def halved(self, times: int) -> "Lanes":
        """Signed integers divided by 2^times, and rounded down."""
        return Lanes(self.builder, self.builder.ashr(self.value, self.like(times).value))

    def clipped(self, most: int) -> "Lanes":
        """Signed integers, moved to between -most and most."""
        high, low = self.like(most), self.like(-most)
        below = high.where(self > high, self)
        return low.where(low > below, below)

    def as_float32(self) -> "Lanes":
        """The bits of the floats that equal these small integers of 32 bits."""
        floats = self.builder.sitofp(self.value, ir.VectorType(ir.FloatType(), len(self)))
        return Lanes(self.builder, self.builder.bitcast(floats, self.value.type))

    def nonzero(self) -> "Lanes":
        """Which integers are not 0."""
        return Lanes(self.builder, self.builder.icmp_unsigned("!=", self.value, self.like(0).value))

    def folded(self) -> "Lanes":
        """The sums of neighbouring lanes, which are half as many."""
        return self.shuffled(range(0, len(self), 2)) + self.shuffled(range(1, len(self), 2))

    def lowest_bit(self) -> "Lanes":
        """The place of the first bit that is set in this word. One must be set."""
        return _single(self.builder, self.builder.cttz(self.scalar(), ir.IntType(1)(1)))

    def leading_zeros(self) -> "Lanes":
        """The number of bits after the last one that is set in this word. One must be set."""
        return _single(self.builder, self.builder.ctlz(self.scalar(), ir.IntType(1)(1)))

    def picked(self, places: "Lanes") -> "Lanes":
        """As `shuffled`, for places that are known only when the kernel runs."""
        result = ir.Constant(ir.VectorType(self.value.type.element, len(places)), None)
        for lane in map(_PLACE, range(len(places))):
            place = self.builder.extract_element(places.value, lane)
            found = self.builder.extract_element(self.value, place)
            result = self.builder.insert_element(result, found, lane)
        return Lanes(self.builder, result)

    def times(self) -> Iterator["Lanes"]:
        """A compiled loop that counts up to this lane. Python runs its body once, to write it."""
        with cgutils.for_range(self.builder, self.scalar()) as loop:
            yield _single(self.builder, loop.index)

    def few_times(self) -> Iterator["Lanes"]:
        """As `times`, for a loop so short that unrolling it would cost more than it saves."""
        module = self.builder.module
        for index in self.times():
            yield index
            last = self.builder.block
        # LLVM wants a loop's hints in a node whose first entry is the node itself.
        hint = module.add_metadata(["llvm.loop.unroll.disable"])
        hints = ir.MDValue(module, [hint], name=str(len(module.metadata)))
        hints.operands = hints, hint
        last.terminator.set_metadata("llvm.loop", hints)

    def packed(self) -> "Lanes":
        """Truth values as the bits of one integer."""
        kind = ir.VectorType(ir.IntType(len(self)), 1)
        return Lanes(self.builder, self.builder.bitcast(self.value, kind))

    def shuffled(self, places: Iterable[int], second: "Lanes | None" = None) -> "Lanes":
        """The lanes at these places. Those of a ``second`` vector follow this one's."""
        mask = ir.Constant(ir.VectorType(_PLACE, len(places := list(places))), places)
        other = self if second is None else second
        return Lanes(self.builder, self.builder.shuffle_vector(self.value, other.value, mask))

    def scalar(self, lane: int = 0) -> Any:
        """One lane of integers, as LLVM's index."""
        return self.builder.zext(self.builder.extract_element(self.value, _PLACE(lane)), _WORD)


class Carried:
    """A vector that a loop changes."""

    def __init__(self, first: Lanes) -> None:
        self._builder = first.builder
        self._room = cgutils.alloca_once_value(first.builder, first.value)

    def get(self) -> Lanes:
        """Its value."""
        return Lanes(self._builder, self._builder.load(self._room))

    def set(self, lanes: Lanes) -> None:
        """Replace its value."""
        self._builder.store(lanes.value, self._room)


class Array:
    """A contiguous array, flattened. A place in it is a number, or a vector of one lane."""

    def __init__(self, builder: Any, data: Any, size: Any) -> None:
        self._builder, self._data, self.size = builder, data, _single(builder, size)

    def load(self, place: Lanes | int, width: int) -> Lanes:
        """Consecutive numbers from this place on."""
        return self._load(self.size.like(place).scalar(), width)

    def after(self, skipped: Lanes) -> "Array":
        """The array without its first numbers."""
        data = self._builder.gep(self._data, [skipped.scalar()])
        return Array(self._builder, data, (self.size - skipped).scalar())

    def store(self, place: Lanes, lanes: Lanes) -> None:
        """Write numbers from this place on."""
        self._builder.store(lanes.value, self._at(place.scalar(), len(lanes)), align=1)

    def rows(self, places: Lanes, width: int) -> list[Lanes]:
        """``load`` for each lane, as ``width`` vectors: all first numbers, all second ..."""
        whole = joined([self._load(places.scalar(lane), width) for lane in range(len(places))])
        return [whole.shuffled(range(column, len(whole), width)) for column in range(width)]

    def steps(self, width: int = 1) -> Iterator[Lanes]:
        """A compiled loop that counts the whole vectors."""
        return _single(self._builder, self._builder.udiv(self.size.scalar(), _WORD(width))).times()

    def _load(self, place: Any, width: int) -> Lanes:
        return Lanes(self._builder, self._builder.load(self._at(place, width), align=1))

    def _at(self, place: Any, width: int) -> Any:
        kind = ir.VectorType(self._data.type.pointee, width).as_pointer()
        return self._builder.bitcast(self._builder.gep(self._data, [place]), kind)


def joined(parts: list[Lanes]) -> Lanes:
    """Vectors of one width, whose number is a power of 2, as one vector."""
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [first.shuffled(range(2 * len(first)), second) for first, second in pairs]
    return parts[0]


def _single(builder: Any, index: Any) -> Lanes:
    return Lanes(builder, builder.bitcast(builder.zext(index, _WORD), ir.VectorType(_WORD, 1)))


def on_lanes(write: Callable[..., Lanes | None]) -> Any:
    """A function for kernels, from one that takes arrays as `Array`, and integers as one lane.

    If it is annotated to return `Lanes`, the kernel gets the first lane as an integer.
    """
    returned = types.int64 if write.__annotations__["return"] is Lanes else types.void

    def typed(_: Any, *kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            def taken(kind: Any, value: Any) -> Array | Lanes:
                if isinstance(kind, types.Integer):
                    return _single(builder, value)
                array = context.make_array(kind)(context, builder, value)
                return Array(builder, array.data, array.nitems)

            result = write(*map(taken, kinds, values))
            return None if result is None else result.scalar()

        assert all(isinstance(kind, types.Integer) or kind.layout == "C" for kind in kinds)
        return returned(*kinds), generate

    own = inspect.signature(write).parameters.values()
    context = inspect.Parameter("context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    typed.__signature__ = inspect.Signature([context, *own])  # type: ignore[attr-defined]
    return intrinsic(typed)
