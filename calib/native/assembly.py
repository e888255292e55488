"""A graph of arithmetic on short vectors as LLVM code: a function that XLA can call, with one loop in it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

from calib.native.graph import Node
from calib.native.machine_code import ENTRY

UNPACK = "calib_unpack_frame"
_DOUBLE, _WORD, _LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_NUMBERS = _DOUBLE.as_pointer()


class Assembly:
    """`buffers` names the function's arguments and then its results. The first argument has a row for each step."""

    def __init__(self, width: int, arguments: Sequence[str], results: Sequence[str]) -> None:
        self.width, self._vector, self._module = width, ir.VectorType(_DOUBLE, width), ir.Module()
        self._product = self._define_product()
        function = ir.Function(self._module, ir.FunctionType(_WORD, [_WORD]), ENTRY)
        self._builder = builder = ir.IRBuilder(function.append_basic_block())
        self._scratch = self.rows(2)
        names = [*arguments, *results]
        addresses = builder.alloca(_WORD, len(names))
        unpack = ir.Function(self._module, ir.FunctionType(_WORD, [_WORD] * 4), UNPACK)
        counts = _WORD(len(arguments)), _WORD(len(results))
        self._steps = builder.call(unpack, [function.args[0], builder.ptrtoint(addresses, _WORD), *counts])
        with builder.if_then(builder.icmp_signed("<", self._steps, _WORD(0))):
            builder.ret(_WORD(0))
        self.buffers = {
            name: builder.inttoptr(builder.load(builder.gep(addresses, [_WORD(at)])), _NUMBERS)
            for at, name in enumerate(names)
        }
        self.sources: dict[Node, Callable[[], Any]] = {}
        """How to fetch each input, and each node that need not be worked out."""
        self.matrices: dict[tuple[Any, bool], Any] = {}
        """Where each is, by its name and whether it is transposed."""
        self._values: dict[Node, Any] = {}

    def finished(self) -> str:
        self._builder.ret(_WORD(0))
        return str(self._module)

    @contextmanager
    def each_step(self, backwards: bool = False) -> Iterator[Any]:
        builder, outside = self._builder, dict(self._values)
        before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
        builder.cbranch(builder.icmp_signed(">", self._steps, _WORD(0)), body, after)
        builder.position_at_end(body)
        done = builder.phi(_WORD)
        following = builder.add(done, _WORD(1))
        done.add_incoming(_WORD(0), before)
        yield builder.sub(self._steps, following) if backwards else done
        done.add_incoming(following, builder.block)
        builder.cbranch(builder.icmp_signed("<", following, self._steps), body, after)
        builder.position_at_end(after)
        self._values = outside

    def rows(self, count: int) -> Any:
        """Working space."""
        space = self._builder.alloca(_DOUBLE, max(count, 1) * self.width)
        space.align = 64
        return space

    def advanced(self, numbers: Any, count: int, times: Any = None) -> Any:
        """So many numbers further on."""
        return self._builder.gep(numbers, [_WORD(count) if times is None else self._builder.mul(times, _WORD(count))])

    def load(self, rows: Any, row: int) -> Any:
        return self._builder.load(self._place(rows, row), align=8)

    def load_number(self, numbers: Any, place: int) -> Any:
        """As a vector."""
        builder = self._builder
        one = builder.insert_element(self._vector(None), builder.load(self.advanced(numbers, place)), _LANE(0))
        return builder.shuffle_vector(one, one, ir.VectorType(_LANE, self.width)(None))

    def store(self, rows: Any, row: int, vector: Any) -> None:
        self._builder.store(vector, self._place(rows, row), align=8)

    def store_total(self, numbers: Any, place: int, vector: Any) -> None:
        builder = self._builder
        add = f"llvm.vector.reduce.fadd.v{self.width}f64"
        kind = ir.FunctionType(_DOUBLE, [_DOUBLE, self._vector])
        function = self._module.globals.get(add) or ir.Function(self._module, kind, add)
        builder.store(
            builder.call(function, [_DOUBLE(-0.0), vector], fastmath=("reassoc",)), self.advanced(numbers, place)
        )

    def value(self, node: Node) -> Any:
        """It is worked out where it is first asked for, which keeps few vectors waiting."""
        waiting = [node]
        while waiting:
            last = waiting[-1]
            lacking = [] if last in self.sources else [each for each in last.operands if each not in self._values]
            if lacking and last not in self._values:
                waiting.append(min(lacking, key=lambda each: each.order))
            elif waiting.pop() not in self._values:
                self._values[last] = self.sources[last]() if last in self.sources else self._worked_out(last)
        return self._values[node]

    def _worked_out(self, node: Node) -> Any:
        operands = [self._values[each] for each in node.operands]
        match node.operation:
            case "number":
                return self._number(node.detail)
            case "share_lost":
                return self._share_lost(*operands)
            case "product":
                self.store(self._scratch, 0, *operands)
                self._builder.call(self._product, [self._scratch, self.matrices[node.detail]])
                return self.load(self._scratch, 1)
        return self._do(node.operation, *operands)

    def _number(self, number: float) -> Any:
        return self._vector([_DOUBLE(number)] * self.width)

    def _do(self, operation: str, *operands: Any) -> Any:
        vectors = (self._number(each) if isinstance(each, float) else each for each in operands)
        return getattr(self._builder, operation)(*vectors, flags=("contract",))

    def _place(self, rows: Any, row: int) -> Any:
        return self._builder.bitcast(self.advanced(rows, row * self.width), self._vector.as_pointer())

    def _share_lost(self, hazard: Any) -> Any:
        """By scaling and squaring, since the library's `expm1` takes one number at a time. Exact to 1e-13 up to 3."""
        do, most = self._do, self._number(600.0)
        small = do("fmul", self._builder.select(self._builder.fcmp_ordered(">", hazard, most), most, hazard), 1 / 64)
        series = self._number(1.0)
        for order in range(7, 1, -1):
            series = do("fadd", 1.0, do("fmul", do("fmul", small, 1 / order), series))
        odds = do("fmul", small, series)
        for _ in range(6):
            odds = do("fmul", odds, do("fadd", 2.0, odds))
        return do("fdiv", odds, do("fadd", 1.0, odds))

    def _define_product(self) -> Any:
        """A vector times a matrix, into the row after the vector, as two sums that need not wait for each other."""
        function = ir.Function(self._module, ir.FunctionType(ir.VoidType(), [_NUMBERS] * 2), "product")
        function.linkage = "internal"
        self._builder, (rows, matrix) = ir.IRBuilder(function.append_basic_block()), function.args
        sums: list[Any] = []
        for row in range(self.width):
            term = self._do("fmul", self.load_number(rows, row), self.load(matrix, row))
            sums.append(self._do("fadd", sums.pop(0), term) if len(sums) == 2 else term)
        self.store(rows, 1, self._do("fadd", *sums) if len(sums) == 2 else sums[0])
        self._builder.ret_void()
        return function
