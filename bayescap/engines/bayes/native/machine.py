"""Describes this processor and its C library, and loads object code to run on them."""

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

# These are the functions that compiled code may call. LLVM aborts the process over a name that it cannot find.
_C_FUNCTIONS = (
    *("malloc", "free", "memset", "memcpy", "memmove"),
    *("exp", "log", "log1p", "expm1", "lgamma", "pow", "sqrt", "erf", "erfc"),
)


def processor() -> tuple[str, str]:
    """This processor's name and features as LLVM gives them. The features are blank if LLVM cannot tell."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""


def target_machine() -> Any:
    """LLVM's code generator for this processor."""
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)


def _c_library_version() -> tuple[str, str]:
    """The C library's name and version, or blanks. Python may read its own executable for them, which can fail."""
    try:
        return platform.libc_ver()
    except (OSError, ValueError, TypeError):
        return "", ""


@cache
def environment() -> str:
    """A description of all that compiled code depends on, besides its source."""
    return repr([sys.platform, _c_library_version(), processor(), *map(version, ("pymc", "pytensor", "llvmlite"))])


def cache_folder() -> Path:
    return expand_home(os.environ.get("BAYESCAP_CACHE") or platformdirs.user_cache_dir("bayescap"))


def _bind_c_library() -> None:
    """Tells LLVM the address of any C function that it cannot find for itself."""
    for name in _C_FUNCTIONS:
        if not llvm.address_of_symbol(name):
            library = ctypes.CDLL("ucrtbase" if os.name == "nt" else ctypes.util.find_library("m"))
            llvm.add_symbol(name, ctypes.cast(getattr(library, name), ctypes.c_void_p).value)


def load(code: bytes) -> Any:
    """An LLVM engine that holds the object code, ready to call. The code is freed when the engine is."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    _bind_c_library()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine
