"""Keeps compiled models between processes, so that a later fit imports neither PyMC nor PyTensor.

The cache is only an optimisation: whatever is wrong with it, the model is compiled afresh.
"""

import hashlib
import json
import os
import threading
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from bayescap._files import replacing
from bayescap._imports import import_pymc
from bayescap._progress import still_working
from bayescap._progress_line import note
from bayescap.engines.bayes.native.machine import cache_folder, environment
from bayescap.engines.bayes.native.program import Program, Signature
from bayescap.engines.bayes.native.verification import verify
from bayescap.engines.bayes.problem import REINSTALL, NativeError, Problem
from bayescap.errors import DataError

_LOADED: dict[Hashable, Program] = {}  # the programs that this process has, by structure
_LOCK = threading.Lock()
_WITHOUT_OWN_PARTS = "use built-in priors, distributions and operations in place of your own"


def program_for(problem: Problem, announce: bool = False) -> Program:
    """The compiled program for a problem's structure: from memory, or else from disk, or else newly compiled."""
    structure = problem.structure
    with _LOCK:
        still_working()  # since it may have waited here while another model was compiled
        if structure not in _LOADED:
            path = _path(problem)
            _LOADED[structure] = (path and _read(path)) or _compile(problem, path, announce)
        return _LOADED[structure]


def _path(problem: Problem) -> Path | None:
    """The cache file for a problem, named by a hash of all that its compiled code depends on.

    It is None if some of the source is in no file, as in a notebook, because a change in that could not be seen.
    """
    if (sources := problem.sources) is None:
        return None
    try:
        code = b"".join(path.read_bytes() for path in [*sources, *sorted(Path(__file__).parent.glob("*.py"))])
    except OSError:
        return None
    key = hashlib.sha256((environment() + repr(problem.structure)).encode() + code).hexdigest()[:32]
    return cache_folder() / f"{key}.model"


def _digest(path: Path, body: bytes) -> bytes:
    """The checksum that starts a cache file. It covers the name too, so a file that was renamed is not trusted."""
    return hashlib.sha256(path.name.encode() + body).digest()


def _read(path: Path) -> Program | None:
    """The program in a cache file, or None if the file is missing, damaged or unsafe.

    A file holds a 32-byte checksum, then the signature as a line of JSON, and then the object code.
    """
    try:
        with path.open("rb") as file:
            status, stored = os.fstat(file.fileno()), file.read()
    except OSError:
        return None
    # The file is code. One that another user could have written is not run.
    if hasattr(os, "getuid") and (status.st_uid not in (0, os.getuid()) or status.st_mode & 0o022):
        return None
    if stored[:32] != _digest(path, stored[32:]):
        return None
    header, _, code = stored[32:].partition(b"\n")
    return Program(code, Signature(**json.loads(header)))


def _compile(problem: Problem, path: Path | None, announce: bool) -> Program:
    """Compiles and verifies a problem's model, and stores it at `path` if that is possible."""
    if announce:
        note(f"Compiling {problem.name}. This takes a few seconds, the first time only.")
    import_pymc()
    model = problem.pymc_model()
    try:
        from bayescap.engines.bayes.native.compiler import compile_model

        program = compile_model(model)
    except Exception as error:  # a graph from another PyTensor, or a user's prior, can fail in any way
        remedy = REINSTALL if problem.sources is not None else _WITHOUT_OWN_PARTS
        raise NativeError(f"{problem.name} could not be compiled ({error})", remedy) from error
    verify(program, problem, model)
    if path is None:
        return program
    body = json.dumps(asdict(program.signature)).encode() + b"\n" + program.code
    with suppress(OSError, DataError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path, inherit=False) as scratch:
            scratch.write_bytes(_digest(path, body) + body)
            scratch.chmod(0o644)
    return program
