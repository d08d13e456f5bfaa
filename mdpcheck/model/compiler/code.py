"""The text of one LLVM function while it is being written.

An operand is a string: a register such as %r7, or a literal. A cell is an operand of type i64, and a flag one of type
i1. The function has two arrays of cells, %slots for constants and %memory for tables and lists.
"""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, NoReturn

from mdpcheck.model.compiler.constants import Constants
from mdpcheck.model.compiler.kinds import Kind, NotCompilable, join_all

ROOM = 2**20
"""Cells for the lists that are made in one state."""
_MOST_TURNS = 2**28  # of all loops in one state. Python then takes over, and it can be interrupted.
_MOST_NAMES = 150_000
Flag = str | bool
"""A bool where it is the same in every state."""


class Unreachable(Exception):
    """Ends the translation of a path from which control has gone elsewhere, as after `return` or a certain trap."""


class Restart(Exception):
    """A list has turned out to hold more kinds of item than was assumed."""


class Code:
    def __init__(self, constants: Constants, item_kinds: dict[Hashable, Kind | None]) -> None:
        self.constants = constants
        self.item_kinds = item_kinds
        """By the expression that makes a list: what earlier attempts at the translation have seen put into it."""
        self.variables: dict[Hashable, Any] = {}
        """The value of each of the user's variables at the point that is being written."""
        self.returns_lists = False
        """Whether the outermost function returns its items as a list, whatever sequence it gives."""
        self.unrolls = False
        """Whether a tuple is being gathered, so that loops of a known length are written out."""
        self.place = ("", 0)
        """The file and the line that are being translated."""
        self.depth = 0
        """Of the calls that are being translated."""
        self.blocks: dict[str, list[str]] = {}
        """The instructions of each basic block, by its label."""
        self._declarations: dict[str, None] = {}
        self._entry: list[str] = []
        self._names = 0
        self.block = self.new_block()
        self._top = self.new_local()
        self._turns = self.new_local()
        self._tables_end = self.slot(0)
        """The first slot, which is filled in last."""

    def _name(self) -> str:
        self._names += 1
        if self._names > _MOST_NAMES:
            raise NotCompilable("its methods are too long, with every call written out")
        return f"r{self._names}"

    def visit(self, file: str, line: int) -> None:
        """Note where the translation is. That counts as work, even if it writes nothing."""
        self.place = file, line
        self._name()

    def new_block(self) -> str:
        label = self._name()
        self.blocks[label] = []
        return label

    def do(self, instruction: str) -> None:
        self.blocks[self.block].append(instruction)

    def compute(self, instruction: str) -> str:
        """Write an instruction, and return the register that holds its result."""
        register = f"%{self._name()}"
        self.do(f"{register} = {instruction}")
        return register

    def call(self, result: str, name: str, operand_type: str, *operands: str) -> str:
        """Call one of LLVM's functions, or one of C's. LLVM is not to replace the latter by formulas of its own."""
        attribute = "" if name.startswith("llvm.") else " nobuiltin nounwind readnone"
        self._declarations[f"declare {result} @{name}({', '.join([operand_type] * len(operands))}){attribute}"] = None
        return self.compute(f"call {result} @{name}({', '.join(f'{operand_type} {each}' for each in operands)})")

    def integer(self, operation: str, left: str | int, right: str | int) -> str:
        """An instruction on two cells, such as add or icmp slt, with no check."""
        return self.compute(f"{operation} i64 {left}, {right}")

    def real(self, operation: str, left: str, right: str) -> str:
        """The same on two doubles."""
        return self.compute(f"{operation} double {left}, {right}")

    def select(self, flag: str, chosen: str | int, otherwise: str | int) -> str:
        return self.compute(f"select i1 {flag}, i64 {chosen}, i64 {otherwise}")

    def negate(self, flag: Flag) -> Flag:
        return not flag if isinstance(flag, bool) else self.compute(f"xor i1 {flag}, true")

    def go_to(self, block: str) -> None:
        """End the present block with a jump, and carry on at its target."""
        self.do(f"br label %{block}")
        self.block = block

    def fork(self, flag: str, otherwise: str = "") -> str:
        """Carry on where the flag is true. Return the block for where it is false, by default a new one."""
        true = self.new_block()
        false = otherwise or self.new_block()
        self.do(f"br i1 {flag}, label %{true}, label %{false}")
        self.block = true
        return false

    def require(self, flag: Flag) -> None:
        """Trap unless the flag is true."""
        if isinstance(flag, str):
            self.fork(flag, otherwise="trap")
        elif not flag:
            self.trap()

    def trap(self) -> NoReturn:
        self.do("br label %trap")
        raise Unreachable

    def slot(self, cell: int) -> str:
        """A constant whose value is no part of the text."""
        name = f"%{self._name()}"
        self._entry.append(f"{name}.at = getelementptr i64, i64* %slots, i64 {len(self.constants.slots)}")
        self._entry.append(f"{name} = load i64, i64* {name}.at")
        self.constants.slots.append(cell)
        return name

    def new_local(self) -> str:
        """The address of a cell that may be written more than once."""
        name = f"%{self._name()}"
        self._entry.append(f"{name} = alloca i64")
        return name

    def counter(self, start: str | int = 0) -> str:
        local = self.new_local()
        self.store(local, start)
        return local

    def increase(self, local: str, by: str | int = 1) -> str:
        """Add to a counter, and return what it held before."""
        before = self.load(local)
        self.store(local, self.integer("add", before, by))
        return before

    def at(self, array: str, index: str | int) -> str:
        return self.compute(f"getelementptr i64, i64* {array}, i64 {index}")

    def load(self, address: str) -> str:
        return self.compute(f"load i64, i64* {address}")

    def store(self, address: str, cell: str | int) -> None:
        self.do(f"store i64 {cell}, i64* {address}")

    def store_all(self, addresses: list[str], cells: list[str]) -> None:
        for address, cell in zip(addresses, cells, strict=True):
            self.store(address, cell)

    def read_row(self, array: str, row: str | int, width: int) -> list[str]:
        start = self.at(array, self.integer("mul", row, width))
        return [self.load(self.at(start, column)) for column in range(width)]

    def write_row(self, array: str, row: str | int, cells: list[str]) -> None:
        start = self.at(array, self.integer("mul", row, len(cells)))
        for column, cell in enumerate(cells):
            self.store(self.at(start, column), cell)

    def copy(self, source: str, target: str, cells: str) -> None:
        self._declarations["declare void @llvm.memcpy.p0i64.p0i64.i64(i64*, i64*, i64, i1)"] = None
        size = self.integer("mul", cells, 8)
        self.do(f"call void @llvm.memcpy.p0i64.p0i64.i64(i64* {target}, i64* {source}, i64 {size}, i1 false)")

    def begin_state(self) -> None:
        """Free every list, and count the turns of loops afresh."""
        self.store(self._top, self._tables_end)
        self.store(self._turns, 0)

    def count_turn(self) -> None:
        self.require(self.integer("icmp ult", self.increase(self._turns), _MOST_TURNS))

    def allocate(self, cells: str | int) -> str:
        """The place in %memory of so many free cells."""
        start = self.increase(self._top, cells)
        self.require(self.integer("icmp ule", self.load(self._top), self.integer("add", self._tables_end, ROOM)))
        return start

    def widen_lists(self, makers: Iterable[Hashable], item: Kind | None) -> NoReturn:
        """Start again, with the lists of these makers able to hold such an item."""
        wider = {maker: join_all([self.item_kinds.get(maker), item]) for maker in makers}
        if all(self.item_kinds.get(maker) == kind for maker, kind in wider.items()):
            raise NotCompilable("a value may be either of two tables, whose items differ in type")
        self.item_kinds.update(wider)
        raise Restart

    def checkpoint(self) -> Callable[[], None]:
        """A function that discards all that is written from now on."""
        block = self.block
        lines = len(self.blocks[block])
        count = len(self.blocks)
        variables = dict(self.variables)

        def undo() -> None:
            while len(self.blocks) > count:
                self.blocks.popitem()
            del self.blocks[block][lines:]
            self.block = block
            self.variables = dict(variables)

        return undo

    def text(self, arrays: Iterable[str]) -> str:
        """The function run(slots, memory, *arrays, states, count). It returns 1 after a trap, and otherwise 0."""
        arguments = ", ".join(f"i64* noalias %{name}" for name in ("slots", "memory", *arrays, "states"))
        lines = [*self._declarations, f"define i64 @run({arguments}, i64 %count) {{", "entry:", *self._entry]
        lines.append(f"br label %{next(iter(self.blocks))}")
        for label, instructions in self.blocks.items():
            lines += [f"{label}:", *instructions]
        return "\n".join([*lines, "trap:", "ret i64 1", "stop:", "ret i64 0", "}"])
