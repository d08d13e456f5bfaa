"""From a program's text to machine code, with the LLVM that comes with Numba."""

import ctypes
import threading
from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import binding as llvm

from mdpcheck.linalg.object_code import initialise_llvm
from mdpcheck.mdp.types import Ints
from mdpcheck.model.compiler.code import ROOM
from mdpcheck.model.compiler.kinds import NotCompilable
from mdpcheck.model.compiler.programs import Program

_lock = threading.Lock()


@lru_cache(maxsize=128)
def _engine(text: str) -> Any:
    """The owner of the machine code. No instruction permits fast mathematics, so no rounding changes."""
    initialise_llvm()
    features = llvm.get_host_cpu_features().flatten()
    machine = llvm.Target.from_default_triple().create_target_machine(llvm.get_host_cpu_name(), features, jit=True)
    module = llvm.parse_assembly(text)
    module.triple = llvm.get_process_triple()
    module.data_layout = str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = False  # these two take longer than they save
    options.loop_unrolling = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine


class MachineCode:
    """A program with the memory of one thread, and the arrays that it writes to."""

    def __init__(self, program: Program, *outputs: np.ndarray[Any, Any]) -> None:
        try:
            with _lock:
                self._engine = _engine(program.text)
                address = self._engine.get_function_address("run")
        except RuntimeError as error:
            raise NotCompilable(f"LLVM says: {error!s:.100}") from error
        memory = np.empty(len(program.tables) + ROOM, dtype=np.int64)
        memory[: len(program.tables)] = program.tables
        self._arrays = (program.slots, memory, *outputs)
        self._addresses = [each.ctypes.data for each in self._arrays]
        pointers = [ctypes.c_void_p] * (len(self._arrays) + 1)
        self._function = ctypes.CFUNCTYPE(ctypes.c_int64, *pointers, ctypes.c_int64)(address)

    def run(self, states: Ints) -> bool:
        """Run it on these rows, without the interpreter's lock. Return whether it trapped."""
        return bool(self._function(*self._addresses, states.ctypes.data, len(states)))
