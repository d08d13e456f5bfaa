"""Taking the machine code of a function out of Numba, and linking it into a process that has not imported Numba.

Numba compiles a function together with a wrapper that unpacks Python's arguments. The two call only Python's C
interface, the C library and three small extension modules of Numba's. Those are loaded here on their own, and
llvmlite does the linking, as it does for Numba's own cache. It is imported only when a loop first runs.
"""

import builtins
import ctypes
import importlib.util
import sys
from collections.abc import Callable
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple


class ObjectCode(NamedTuple):
    """A compiled function, for one combination of argument types."""

    name: str
    content: bytes
    """An object file."""
    wrapper: str
    """The symbol that Python calls."""
    environment: str
    """The symbol that must point to Numba's record of the `constants`."""
    constants: list[Any]
    undefined: list[str]
    """The symbols that the process must supply."""


def extract(result: Any) -> ObjectCode | None:
    """The code in one of Numba's compile results, or None if it holds addresses of this process."""
    library = result.library
    if library.has_dynamic_globals:
        return None
    symbols = [*library._final_module.functions, *library._final_module.global_variables]
    return ObjectCode(
        name=result.fndesc.qualname,
        content=library._get_compiled_object(),
        wrapper=result.fndesc.llvm_cpython_wrapper_name,
        environment=result.fndesc.env_name,
        constants=list(result.environment.consts),
        undefined=[each.name for each in symbols if each.is_declaration and not each.name.startswith("llvm.")],
    )


def link(code: ObjectCode) -> Callable[..., Any] | None:
    """The code as a function, or None if it needs a symbol that only the whole of Numba supplies."""
    from llvmlite import binding as llvm

    try:
        functions = _runtime()
    except ImportError:
        return None
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    if not all(map(llvm.address_of_symbol, code.undefined)):  # LLVM would end the process
        return None
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.content))
    engine.finalize_object()
    environment = functions.Environment({})
    environment.consts.extend(code.constants)
    ctypes.c_void_p.from_address(engine.get_global_value_address(code.environment)).value = id(environment)
    address = engine.get_function_address(code.wrapper)
    return functions.make_function(sys.modules[__name__], code.name, "", address, environment, (engine, code))


@cache
def toolchain() -> str:
    """What machine code depends on besides its source: the processor, and the installed Python and Numba."""
    from llvmlite import binding as llvm

    installed = (numba_folder() / "__init__.py").stat()
    processor = (llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())
    return repr((processor, llvm.llvm_version_info, sys.version, installed.st_mtime_ns, installed.st_size))


def numba_folder() -> Path:
    spec = importlib.util.find_spec("numba")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("No module named 'numba'")
    return Path(spec.origin).parent


def initialise_llvm() -> None:
    """Prepare LLVM to make code for this processor."""
    import llvmlite
    from llvmlite import binding as llvm

    if tuple(map(int, llvmlite.__version__.split(".")[:2])) < (0, 45):
        llvm.initialize()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()


@cache
def _runtime() -> ModuleType:
    """Tell LLVM the symbols that Numba would, and return Numba's module that makes functions of machine code."""
    from llvmlite import binding as llvm

    initialise_llvm()
    functions = _extension("numba._dynfunc")
    helpers = _extension("numba._helperlib")
    memory = _extension("numba.core.runtime._nrt_python")
    memory.memsys_use_cpython_allocator()
    llvm.add_symbol("_Py_NoneStruct", id(None))
    for name, address in (functions.c_helpers | helpers.c_helpers).items():
        llvm.add_symbol(f"numba_{name}", address)
    for name, address in memory.c_helpers.items():
        llvm.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)
    for name, value in vars(builtins).items():
        if isinstance(value, type) and issubclass(value, BaseException):
            llvm.add_symbol(f"PyExc_{name}", id(value))
    return functions


def _extension(name: str) -> ModuleType:
    """One of Numba's extension modules, without the packages round it."""
    if name in sys.modules:
        return sys.modules[name]
    folder = numba_folder().joinpath(*name.split(".")[1:-1])
    spec = PathFinder.find_spec(name, [str(folder)])
    if spec is None or spec.loader is None:
        raise ModuleNotFoundError(f"No module named {name!r}")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(name, None)  # a later import of Numba must go its usual way
    return module
