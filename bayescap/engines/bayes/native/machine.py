"""This processor and its C library, and running object code on them."""

import ctypes
import ctypes.util
import os
import platform
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import platformdirs

from bayescap._files import expand_home

# What compiled code may call. LLVM aborts the process over a name that it cannot find.
_C_FUNCTIONS = (
    *("malloc", "free", "memset", "memcpy", "memmove"),
    *("exp", "log", "log1p", "expm1", "lgamma", "pow", "sqrt", "erf", "erfc"),
)


def processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""


def target_machine() -> Any:
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)


def _c_library_version() -> tuple[str, str]:
    """Blank where it is unknown. Python may look for it by reading its own executable, which can fail."""
    try:
        return platform.libc_ver()
    except (OSError, ValueError, TypeError):
        return "", ""


@cache
def environment() -> str:
    """All that compiled code depends on, beside its source."""
    return repr([sys.platform, _c_library_version(), processor(), *map(version, ("pymc", "pytensor", "llvmlite"))])


def cache_folder() -> Path:
    return expand_home(os.environ.get("BAYESCAP_CACHE") or platformdirs.user_cache_dir("bayescap"))


def _bind_c_library() -> None:
    for name in _C_FUNCTIONS:
        if not llvm.address_of_symbol(name):
            library = ctypes.CDLL("ucrtbase" if os.name == "nt" else ctypes.util.find_library("m"))
            llvm.add_symbol(name, ctypes.cast(getattr(library, name), ctypes.c_void_p).value)


def load(code: bytes) -> Any:
    """An engine that holds the code. It is freed with the engine."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    _bind_c_library()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine
