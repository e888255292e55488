"""The interpreter, in LLVM's language. It takes memory, a tape, and the kernels that the tape calls.

An instruction is 16 integers: its routine; rows, columns and a third count; and for its result and three operands,
where each begins in memory and its strides along rows and columns. A routine on vectors may read and write up to
`LANES` - 1 words past a row's end, so its result must be an array of its own, filled in order.
"""

import platform
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

from llvmlite import ir

from calib.native.machine_code import ENTRY
from calib.native.tape.arithmetic import DOUBLE, HALF, OPERATIONS, WORD, Operation, call, like

LANES, FIELDS = 8, 16
ANY_STRIDE = None
_COMMON_STRIDES = [(1, 1), (1, 0), (0, 1)]
_FLUSH_DENORMALS = 0x8040
_KINDS = {"f": DOUBLE, "i": WORD}


class _Instruction:
    def __init__(self, builder: Any, memory: Any, fields: Any) -> None:
        self.builder, self._memory, self._fields = builder, memory, fields

    def field(self, number: int) -> Any:
        return self.builder.sext(self.builder.load(self.builder.gep(self._fields, [WORD(number)])), WORD)

    def start(self, operand: int) -> Any:
        return self.builder.gep(self._memory, [self.field(4 + 3 * operand)])

    def strides(self, operand: int) -> tuple[Any, Any]:
        return self.field(5 + 3 * operand), self.field(6 + 3 * operand)

    def moved(self, place: Any, steps: Any, stride: Any) -> Any:
        return self.builder.gep(place, [self.builder.mul(steps, stride)])

    def load(self, place: Any, kind: Any) -> Any:
        return self.builder.load(self.builder.bitcast(place, kind.as_pointer()), align=8)

    def store(self, place: Any, value: Any) -> None:
        self.builder.store(value, self.builder.bitcast(place, value.type.as_pointer()), align=8)

    def repeat(self, count: Any, step: int, body: Callable[..., Any], *carried: Any, first: Any = None) -> Any:
        """At least once. `body` takes the index and any `carried` value, of which it gives the next."""
        builder = self.builder
        before, inside, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
        builder.branch(inside)
        builder.position_at_end(inside)
        values = [builder.phi(kind) for kind in (WORD, *(each.type for each in carried))]
        found, following = body(*values), builder.add(values[0], WORD(step))
        for value, initial, later in zip(values, (first or WORD(0), *carried), (following, found), strict=False):
            value.add_incoming(initial, before)
            value.add_incoming(later, builder.block)
        builder.cbranch(builder.icmp_signed("<", following, count), inside, after)
        builder.position_at_end(after)
        return found

    def by_row(self, operands: int, body: Callable[[list[Any], list[Any], Any], Any]) -> None:
        """`body` takes where the result and each operand begin, their strides, and the number of columns."""
        starts, columns = [self.start(at) for at in range(1 + operands)], self.field(2)
        down, along = zip(*map(self.strides, range(1 + operands)), strict=True)
        self.repeat(
            self.field(1),
            1,
            lambda row: body(
                [self.moved(*each) for each in zip(starts, [row] * 4, down, strict=False)], [*along], columns
            ),
        )

    def spread(self, value: Any) -> Any:
        one = self.builder.insert_element(ir.VectorType(value.type, LANES)(None), value, HALF(0))
        return self.builder.shuffle_vector(one, one, ir.VectorType(HALF, LANES)(None))

    def vector(self, row: Any, first: Any, stride: Any, count: Any, kind: Any, known_stride: int | None) -> Any:
        builder, vector = self.builder, ir.VectorType(kind, LANES)
        if known_stride is not ANY_STRIDE:
            return self.load(builder.gep(row, [first]), vector) if known_stride else self.spread(self.load(row, kind))
        scattered, after = builder.append_basic_block(), builder.append_basic_block()
        choice, found = builder.switch(stride, scattered), []
        for known in (0, 1):
            choice.add_case(WORD(known), block := builder.append_basic_block())
            builder.position_at_end(block)
            found.append((self.vector(row, first, stride, count, kind, known), block))
            builder.branch(after)
        builder.position_at_end(scattered)
        value, last = vector(None), builder.sub(count, WORD(1))
        for lane in range(LANES):
            column = builder.add(first, WORD(lane))
            column = builder.select(builder.icmp_signed("<", column, last), column, last)
            value = builder.insert_element(value, self.load(self.moved(row, column, stride), kind), HALF(lane))
        builder.branch(after)
        builder.position_at_end(after)
        joined = builder.phi(vector)
        for each in (*found, (value, scattered)):
            joined.add_incoming(*each)
        return joined


def _once(operation: Operation, code: _Instruction) -> None:
    operands = [code.load(code.start(1 + at), _KINDS[kind]) for at, kind in enumerate(operation.kinds)]
    code.store(code.start(0), operation.build(code.builder, *operands))


def _in_turn(operation: Operation, code: _Instruction) -> None:
    """One number after another, so the result may be an operand too."""

    def one(rows: list[Any], strides: list[Any], column: Any) -> None:
        result, *places = (code.moved(row, column, stride) for row, stride in zip(rows, strides, strict=True))
        operands = [code.load(place, _KINDS[kind]) for place, kind in zip(places, operation.kinds, strict=True)]
        code.store(result, operation.build(code.builder, *operands))

    code.by_row(len(operation.kinds), lambda rows, strides, count: code.repeat(count, 1, partial(one, rows, strides)))


def _in_vectors(operation: Operation, known: tuple[int | None, ...], code: _Instruction) -> None:
    def block(rows: list[Any], strides: list[Any], count: Any, first: Any) -> None:
        described = zip(rows[1:], strides[1:], operation.kinds, known, strict=True)
        operands = [code.vector(row, first, stride, count, _KINDS[kind], it) for row, stride, kind, it in described]
        code.store(code.builder.gep(rows[0], [first]), operation.build(code.builder, *operands))

    code.by_row(len(known), lambda *row: code.repeat(row[2], LANES, partial(block, *row)))


def _indexed(shifted: int, combine: Operation | None, code: _Instruction) -> None:
    """The second operand, times the third count, moves the result (0) or the first operand (1) on in memory."""
    scale = code.field(3)

    def one(rows: list[Any], strides: list[Any], column: Any) -> None:
        places = [code.moved(row, column, stride) for row, stride in zip(rows, strides, strict=True)]
        places[shifted] = code.moved(places[shifted], code.load(places[2], WORD), scale)
        if combine:
            operands = (code.load(place, _KINDS[combine.kinds[0]]) for place in places[:2])
            code.store(places[0], combine.build(code.builder, *operands))
        else:
            code.store(places[0], code.load(places[1], WORD))

    code.by_row(2, lambda rows, strides, count: code.repeat(count, 1, partial(one, rows, strides)))


def _indexed_rows(shifted: int, code: _Instruction) -> None:
    """The same for whole rows, of `LANES` or more. The last vector overlaps the one before, so it stays within."""
    scale, builder = code.field(3), code.builder

    def row(rows: list[Any], strides: list[Any], count: Any) -> None:
        rows[shifted] = code.moved(rows[shifted], code.load(rows[2], WORD), scale)
        last = builder.sub(count, WORD(LANES))

        def block(first: Any) -> None:
            first = builder.select(builder.icmp_signed("<", first, last), first, last)
            code.store(builder.gep(rows[0], [first]), code.vector(rows[1], first, strides[1], count, WORD, ANY_STRIDE))

        code.repeat(count, LANES, block)

    code.by_row(2, row)


def _products(across: bool, known: tuple[int | None, ...], code: _Instruction) -> None:
    """Summed over the third count, along which the two operands have the third one's strides.

    The vectors lie along columns, or `across` the terms of one sum.
    """
    builder, terms, by_term = code.builder, code.field(3), code.strides(3)
    zero, lanes = code.spread(DOUBLE(0)), ir.VectorType(WORD, LANES)(list(map(WORD, range(LANES))))
    limit = code.spread(terms)

    def block(rows: list[Any], strides: list[Any], count: Any, column: Any) -> None:
        def add(term: Any, so_far: Any) -> Any:
            factors = [
                code.vector(code.moved(row, column, stride), term, deeper, terms, DOUBLE, it)
                if across
                else code.vector(code.moved(row, term, deeper), column, stride, count, DOUBLE, it)
                for row, stride, deeper, it in zip(rows[1:], strides[1:], by_term, known, strict=True)
            ]
            total = builder.fadd(so_far, builder.fmul(*factors, flags=("contract",)), flags=("contract",))
            if not across:
                return total
            return builder.select(builder.icmp_signed("<", builder.add(code.spread(term), lanes), limit), total, so_far)

        total = code.repeat(terms, LANES if across else 1, add, zero)
        if across:
            name = f"llvm.vector.reduce.fadd.v{LANES}f64"
            total = call(builder, name, DOUBLE, DOUBLE(-0.0), total, fastmath=("reassoc",))
        code.store(builder.gep(rows[0], [column]), total)

    code.by_row(2, lambda *row: code.repeat(row[2], 1 if across else LANES, partial(block, *row)))


def _all_routines() -> dict[tuple[Any, ...], Callable[[_Instruction], None]]:
    found: dict[tuple[Any, ...], Callable[[_Instruction], None]] = {}
    for name, operation in OPERATIONS.items():
        found |= {(name, "once"): partial(_once, operation), (name, "in turn"): partial(_in_turn, operation)}
        strides = [(ANY_STRIDE,) * len(operation.kinds), *_COMMON_STRIDES * (name in ("fadd", "fsub", "fmul", "fdiv"))]
        found |= {(name, each): partial(_in_vectors, operation, each) for each in strides if operation.takes_vectors}
    for shifted, name in enumerate(("put", "take")):
        found[name, "in turn"], found[name, "rows"] = partial(_indexed, shifted, None), partial(_indexed_rows, shifted)
    found |= {(f"put {name}", "in turn"): partial(_indexed, 0, OPERATIONS[name]) for name in ("fadd", "fmul", "iadd")}
    for across, strides in product((False, True), [(ANY_STRIDE, ANY_STRIDE), *_COMMON_STRIDES]):  # type: ignore[assignment]
        found["across" if across else "along", strides] = partial(_products, across, strides)  # type: ignore[arg-type]
    return found


_ROUTINES = _all_routines()
JUMP_UNLESS, CALL, STOP = ("jump unless",), ("call",), ("stop",)
NUMBERS = {routine: number for number, routine in enumerate([*_ROUTINES, JUMP_UNLESS, CALL, STOP])}


def source() -> str:
    words = WORD.as_pointer()
    function = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), [words, HALF.as_pointer(), words]), ENTRY)
    (memory, tape, kernels), builder = function.args, ir.IRBuilder(entry := function.append_basic_block())
    restore, fetch, stop = _flush_denormals(builder), function.append_basic_block(), function.append_basic_block()
    builder.branch(fetch)
    builder.position_at_end(fetch)
    (fields := builder.phi(tape.type)).add_incoming(tape, entry)
    code, following = _Instruction(builder, memory, fields), builder.gep(fields, [WORD(FIELDS)])

    def jump_unless(code: _Instruction) -> Any:
        is_false = builder.icmp_signed("==", code.load(code.start(1), WORD), WORD(0))
        return builder.select(is_false, code.moved(tape, code.field(1), WORD(FIELDS)), following)

    def call_kernel(code: _Instruction) -> None:
        entry = code.moved(kernels, code.field(1), WORD(2))
        address, frame = (builder.load(builder.gep(entry, [WORD(at)])) for at in range(2))
        builder.call(builder.inttoptr(address, ir.FunctionType(WORD, [WORD]).as_pointer()), [frame])

    choice = builder.switch(code.field(0), stop)
    for routine, build in {**_ROUTINES, JUMP_UNLESS: jump_unless, CALL: call_kernel}.items():
        choice.add_case(WORD(NUMBERS[routine]), block := function.append_basic_block())
        builder.position_at_end(block)
        fields.add_incoming(build(code) or following, builder.block)
        builder.branch(fetch)
    builder.position_at_end(stop)
    restore()
    builder.ret_void()
    return str(function.module)


def _flush_denormals(builder: Any) -> Callable[[], Any]:
    """As XLA does, since some processors take a hundred times as long over them. It gives the way back."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return lambda: None
    before, now = builder.alloca(HALF), builder.alloca(HALF)

    def control(verb: str, place: Any) -> None:
        call(builder, f"llvm.x86.sse.{verb}mxcsr", ir.VoidType(), builder.bitcast(place, ir.IntType(8).as_pointer()))

    control("st", before)
    builder.store(builder.or_(mode := builder.load(before), like(mode, _FLUSH_DENORMALS)), now)
    control("ld", now)
    return partial(control, "ld", before)
