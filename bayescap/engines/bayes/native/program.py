"""A compiled model, and the same bound to one Problem's data."""

import ctypes
from dataclasses import dataclass

import numpy as np

from bayescap._arrays import Array, FloatArray
from bayescap.engines.bayes.native.machine import load
from bayescap.engines.bayes.problem import NativeError, Problem

_MOST_FROM_MALLOC = 16_000  # doubles; malloc may fetch more than this from the system afresh in every call


@dataclass(frozen=True)
class Signature:
    inputs: list[str]  # data and dimension lengths, in the order of the address table
    free: list[tuple[list[str], bool]]  # each sampled variable's dimensions, and whether it is a simplex
    outputs: dict[str, list[str]]


class Program:
    def __init__(self, code: bytes, signature: Signature) -> None:
        self.code, self.signature, self._engine = code, signature, load(code)

    def address(self, function: str) -> int:
        return int(self._engine.get_function_address(f"bayescap_{function}"))

    def call(self, function: str, size: int, *arrays: Array) -> int:
        prototype = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, *[ctypes.c_void_p] * len(arrays))
        return int(prototype(self.address(function))(size, *(array.ctypes.data for array in arrays)))


class Density:
    """A Program bound to a Problem's data."""

    def __init__(self, program: Program, problem: Problem, callers: int = 1) -> None:
        """`callers` is the most threads that will be in it at once."""
        self.program, signature = program, program.signature
        self._lengths = {dim: len(labels) for dim, labels in problem.coords.items()}
        known = {dim: np.array(size, dtype=np.int64) for dim, size in self._lengths.items()}
        known |= problem.inputs
        self._arrays = [known[name] for name in signature.inputs]  # the table holds only their addresses
        self.table = np.array([0, 0, *(n for a in self._arrays for n in (a.ctypes.data, *a.shape))], dtype=np.int64)
        self.size = sum(self._count(dims) - simplex * self._count(dims[:-1]) for dims, simplex in signature.free)
        self.n_values = sum(self._count(dims) for dims in signature.outputs.values())
        self.table[0] = program.call("scratch", self.size, np.zeros(self.size), self.table)
        if self.table[0] < 0:
            raise NativeError(f"the data's shapes do not fit the compiled {problem.name}")
        if self.table[0] > _MOST_FROM_MALLOC:
            self._workspaces = np.zeros((callers, self.table[0]), dtype=np.int64)
            self.table[1] = self._workspaces.ctypes.data

    def _count(self, dims: list[str]) -> int:
        return int(np.prod([self._lengths[dim] for dim in dims]))

    def __call__(self, position: FloatArray) -> tuple[float, FloatArray]:
        """The log density and its gradient at an unconstrained position."""
        position, gradient, logp = np.array(position, dtype=float), np.zeros(self.size), np.zeros(1)
        failed = self.program.call("logp", self.size, position, gradient, logp, self.table)
        return -np.inf if failed else float(logp[0]), gradient

    def values_at(self, position: FloatArray) -> dict[str, FloatArray]:
        """The model's variables at an unconstrained position."""
        position, values, size = np.array(position, dtype=float), np.zeros(self.n_values), ctypes.c_int64
        expand = ctypes.CFUNCTYPE(size, size, size, *[ctypes.c_void_p] * 3)(self.program.address("expand"))
        expand(self.size, self.n_values, position.ctypes.data, values.ctypes.data, self.table.ctypes.data)
        return self.split(values)

    def split(self, values: FloatArray) -> dict[str, FloatArray]:
        """Name the variables in (..., value) draws."""
        outputs = self.program.signature.outputs
        pieces = np.split(values, np.cumsum([self._count(dims) for dims in outputs.values()])[:-1], axis=-1)
        return {
            name: piece.reshape((*values.shape[:-1], *(self._lengths[dim] for dim in dims)))
            for (name, dims), piece in zip(outputs.items(), pieces, strict=True)
        }
