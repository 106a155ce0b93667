"""The PyTensor operations that the factories and their gradients use, written as loops."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor import subtensor

from bayescap.engines.bayes.native.loops import ONE, ZERO, Index, Loops, Tensor
from bayescap.engines.bayes.native.scalars import INTEGER, REAL, type_of

_UNCHANGED = {
    "SpecifyShape",
    "ScalarFromTensor",
    "TensorFromScalar",
    "DisconnectedGrad",
    "CheckParameterValue",
    "ViewOp",
}
_CHEAP = {"Add", "Sub", "Mul", "TrueDiv", "Neg", "Switch"}


def _kind(node: Any) -> str:
    return type(node.op).__name__


def _value_inputs(node: Any) -> list[Any]:
    """The inputs whose elements are read, as opposed to only their shapes."""
    if _kind(node) in ("Shape", "Shape_i"):
        return []
    if _kind(node) in _UNCHANGED:
        return node.inputs[:1]
    if _kind(node) == "Elemwise" and type(node.op.scalar_op).__name__ == "Second":
        return node.inputs[1:]
    return node.inputs


def _depth(node: Any) -> int:
    """How many loops it nests."""
    return 3 if _kind(node) == "Dot" else max(getattr(one, "ndim", 0) for one in (*node.inputs, *node.outputs))


def _is_elementwise(node: Any) -> bool:
    return _kind(node) == "Elemwise" and len(_value_inputs(node)) == len(node.inputs)


def _is_reduction(node: Any) -> bool:
    return hasattr(node.op, "scalar_op") and hasattr(node.op, "axis")


def _is_cheap(node: Any) -> bool:
    return _is_elementwise(node) and type(node.op.scalar_op).__name__ in _CHEAP


def _loops_over(reader: Any, variable: Any) -> bool:
    """Whether the node reads each element of the variable once."""
    if reader is None:
        return False
    alike = _kind(reader) == "Elemwise" and reader.outputs[0].broadcastable == variable.broadcastable
    return alike or _is_reduction(reader)


class Lowering:
    """Works out `outputs` from `inputs`. `mismatch` is nonzero if the inputs' shapes do not fit the graph."""

    def __init__(
        self, loops: Loops, inputs: dict[Any, Tensor], outputs: Sequence[Any], long: Mapping[Any, float]
    ) -> None:
        """A loop nest is vectorised if it depends on one of the `long` inputs, and is as deep as that one says."""
        self._loops, self._b, self._known = loops, loops.b, dict(inputs)
        self.mismatch = ZERO
        nodes = list(toposort(outputs))
        self._readers: dict[Any, list[Any]] = defaultdict(list, {output: [None] for output in outputs})
        for node in reversed(nodes):
            if self._is_read(node):
                for variable in _value_inputs(node):
                    self._readers[variable].append(node)
        self._outer: set[Any] = set()
        scratch, long = loops.scratch, dict(long)
        for node in nodes:
            loops.scratch = scratch if self._is_read(node) else None
            least_depth = min(long.get(variable, math.inf) for variable in node.inputs)
            long |= dict.fromkeys(node.outputs, least_depth)
            loops.vectorise = _depth(node) >= least_depth
            for output, tensor in zip(node.outputs, self._node(node), strict=True):
                self._known[output] = self._settled(node, output, tensor)
        loops.scratch = scratch
        self.outputs = [self._known[output] for output in outputs]

    def _is_read(self, node: Any) -> bool:
        return any(self._readers[output] for output in node.outputs)

    def _tensor(self, variable: Any) -> Tensor:
        if variable in self._known or not isinstance(variable, Constant):
            return self._known[variable]
        data, kind = np.asarray(variable.data), type_of(variable.dtype)
        values = [kind(float(value) if kind == REAL else int(value)) for value in data.ravel()]
        if data.size == 1:
            return Tensor([ONE] * data.ndim, lambda _: values[0])
        if max(data.shape) != data.size:
            raise NotImplementedError("a constant matrix; pass it as pm.Data")
        listed, axis = self._loops.listed(values), int(np.argmax(data.shape))
        if data.ndim == 1:
            return listed
        return Tensor([INTEGER(n) if n > 1 else ONE for n in data.shape], lambda index: listed.at([index[axis]]))

    def _settled(self, node: Any, output: Any, tensor: Tensor) -> Tensor:
        """Leave an elementwise result to be worked out inside its reader's loop if each element is read once."""
        ones = getattr(output.type, "broadcastable", ())
        if any(ones):
            shape = [ONE if one else length for one, length in zip(ones, tensor.shape, strict=True)]
            tensor = Tensor(shape, tensor.at) if tensor.memory is None else self._loops.view(tensor.memory, shape)
        if not self._readers[output]:
            return tensor
        if all(ones):
            value = tensor.at([ZERO] * len(tensor.shape))
            return Tensor(tensor.shape, lambda _: value)
        if not _is_elementwise(node) or type_of(output.dtype) != REAL:
            return tensor
        readers = self._readers[output]
        if not all(_loops_over(reader, output) for reader in readers):
            return self._loops.copy(tensor)
        # A few sums and products of much smaller arrays take less time to work out again than to store.
        if _is_cheap(node) and output.ndim > 2 and all(self._is_smaller(one, output) for one in node.inputs):
            self._outer.add(output)
        return tensor if len(readers) == 1 or output in self._outer else self._loops.copy(tensor)

    def _is_smaller(self, variable: Any, output: Any) -> bool:
        return variable in self._outer or variable.broadcastable != output.broadcastable

    def _node(self, node: Any) -> list[Tensor]:
        kind = _kind(node)
        if kind in _UNCHANGED:
            return [self._tensor(node.inputs[0])]
        if isinstance(node.op, OpFromGraph):
            given = dict(zip(node.op.inner_inputs, map(self._tensor, node.inputs), strict=True))
            return Lowering(self._loops, given, node.op.inner_outputs, {}).outputs
        method = getattr(self, f"_{kind.lower().removesuffix('1')}", None)
        if _is_reduction(node):
            method = self._reduction
        if method is None:
            raise NotImplementedError(f"operation {kind}")
        result = method(node, *map(self._tensor, node.inputs))
        return result if isinstance(result, list) else [result]

    def _same(self, first: Any, *others: Any) -> Any:
        for other in others:
            self.mismatch = self._b.or_(self.mismatch, self._b.xor(first, other))
        return first

    @staticmethod
    def _broadcast(variable: Any, tensor: Tensor, index: Index) -> Any:
        own = index[len(index) - variable.ndim :]
        return tensor.at([ZERO if one else i for one, i in zip(variable.broadcastable, own, strict=True)])

    @staticmethod
    def _entries(variable: Any, tensor: Tensor) -> list[Any]:
        return [tensor.at([INTEGER(i)]) for i in range(variable.type.shape[0])]

    def _elemwise(self, node: Any, *tensors: Tensor) -> Tensor:
        pairs, name = list(zip(node.inputs, tensors, strict=True)), type(node.op.scalar_op).__name__
        shape = [
            self._same(*[tensor.shape[axis] for variable, tensor in pairs if not variable.broadcastable[axis]] or [ONE])
            for axis in range(node.outputs[0].ndim)
        ]
        if name == "Second":
            name, pairs = "Cast", pairs[1:]

        def at(index: Index) -> Any:
            values = [self._broadcast(variable, tensor, index) for variable, tensor in pairs]
            return self._loops.scalars.apply(name.removeprefix("Scalar"), values, node.outputs[0].dtype)

        return Tensor(shape, at)

    def _dimshuffle(self, node: Any, x: Tensor) -> Tensor:
        order = list(node.op.new_order)
        return Tensor(
            [ONE if axis == "x" else x.shape[axis] for axis in order],
            lambda index: x.at([index[order.index(axis)] if axis in order else ZERO for axis in range(len(x.shape))]),
        )

    def _alloc(self, node: Any, value: Tensor, *shape: Tensor) -> Tensor:
        return Tensor([length.at([]) for length in shape], lambda index: self._broadcast(node.inputs[0], value, index))

    def _shape(self, node: Any, x: Tensor) -> Tensor:
        return self._loops.listed(x.shape)

    def _shape_i(self, node: Any, x: Tensor) -> Tensor:
        return Tensor([], lambda _: x.shape[node.op.i])

    def _makevector(self, node: Any, *entries: Tensor) -> Tensor:
        kind = type_of(node.outputs[0].dtype)
        return self._loops.listed([self._loops.scalars.cast(entry.at([]), kind) for entry in entries])

    def _reshape(self, node: Any, x: Tensor, lengths: Tensor) -> Tensor:
        b, loops = self._b, self._loops
        shape = [lengths.at([INTEGER(axis)]) for axis in range(node.outputs[0].ndim)]
        open_ended = [b.icmp_signed("<", length, ZERO) for length in shape]
        given = loops.size([b.select(free, ONE, length) for free, length in zip(open_ended, shape, strict=True)])
        rest = b.sdiv(loops.size(x.shape), given)
        shape = [b.select(free, rest, length) for free, length in zip(open_ended, shape, strict=True)]
        self._same(loops.size(shape), loops.size(x.shape))
        return loops.view(loops.stored(x).memory, shape)

    def _reduction(self, node: Any, x: Tensor) -> Tensor:
        scalars, name = self._loops.scalars, type(node.op.scalar_op).__name__.removeprefix("Scalar")
        dtype = node.outputs[0].dtype
        if type_of(dtype) == INTEGER and len(x.shape) == 1 and node.inputs[0].type.shape[0] is not None:
            entries = self._entries(node.inputs[0], x)
            return Tensor([], lambda _: reduce(lambda *two: scalars.apply(name, list(two), dtype), entries))
        start = REAL({"Add": 0.0, "Mul": 1.0, "Maximum": -math.inf, "AND": 1.0, "OR": 0.0}[name])
        name = {"AND": "Minimum", "OR": "Maximum"}.get(name, name)
        combine = scalars.add if name == "Add" else lambda *two: scalars.apply(name, list(two), "float64")
        result = self._loops.reduced(x, range(len(x.shape)) if node.op.axis is None else node.op.axis, start, combine)
        if type_of(dtype) == REAL:
            return result
        return Tensor(result.shape, lambda index: scalars.cast(result.at(index), INTEGER))

    def _dot(self, node: Any, x: Tensor, y: Tensor) -> Tensor:
        self._same(x.shape[1], y.shape[0])
        return self._loops.product(x, self._loops.stored(y))

    def _recurrence(self, node: Any, carry: Tensor, added: Tensor) -> Tensor:
        b, loops = self._b, self._loops
        x, steps = loops.copy(added), b.sub(self._same(added.shape[0], carry.shape[0]), ONE)

        def step(index: Index) -> None:
            count, to, start, *rest = index
            early = b.sub(b.sub(steps, ONE), count) if node.op.backward else count
            target, source = [b.add(early, ONE), to, *rest], [early, start, *rest]
            if node.op.backward:
                target, source = source, target
            loops.write(x, target, b.fmul(carry.at([early, to, start, *rest]), x.at(source)), add=True)

        loops.each([steps, *carry.shape[1:]], step, independent=any(n is not ONE for n in carry.shape[3:]))
        return x

    def _window(self, x: Tensor, op: Any, indices: Sequence[Any]) -> tuple[list[Any], Any]:
        """The shape of a basic slice of `x`, and the map from its indices to those of `x`."""
        b, starts, shape, sliced = self._b, [], [], []

        def position(given: Any, length: Any, default: Any) -> Any:
            if given is None:
                return default
            value = self._tensor(given).at([])
            return b.select(b.icmp_signed("<", value, ZERO), b.add(value, length), value)

        entries = list(subtensor.indices_from_subtensor(list(indices), op.idx_list))
        for length, entry in zip(x.shape, entries + [slice(None)] * (len(x.shape) - len(entries)), strict=True):
            sliced.append(isinstance(entry, slice))
            if sliced[-1] and entry.step is not None:
                raise NotImplementedError("a slice with a step")
            starts.append(position(entry.start if sliced[-1] else entry, length, ZERO))
            if sliced[-1]:
                shape.append(b.sub(position(entry.stop, length, length), starts[-1]))

        def source(index: Index) -> list[Any]:
            free = iter(index)
            return [b.add(start, next(free)) if moves else start for start, moves in zip(starts, sliced, strict=True)]

        return shape, source

    def _subtensor(self, node: Any, x: Tensor, *_: Tensor) -> Tensor:
        shape, source = self._window(x, node.op, node.inputs[1:])
        return Tensor(shape, lambda index: x.at(source(index)))

    def _rows(self, node: Any, x: Tensor, rows: Tensor) -> tuple[list[Any], Any]:
        """The same for an array of row numbers."""
        if any(isinstance(entry, slice) for entry in getattr(node.op, "idx_list", ())[:1]):
            raise NotImplementedError("an index array on any axis but the first")
        depth = len(rows.shape)
        return rows.shape + x.shape[1:], lambda index: [rows.at(index[:depth]), *index[depth:]]

    def _advancedsubtensor(self, node: Any, x: Tensor, rows: Tensor) -> Tensor:
        shape, source = self._rows(node, x, rows)
        return Tensor(shape, lambda index: x.at(source(index)))

    def _incsubtensor(self, node: Any, x: Tensor, y: Tensor, *_: Tensor) -> Tensor:
        return self._updated(node, x, y, *self._window(x, node.op, node.inputs[2:]))

    def _advancedincsubtensor(self, node: Any, x: Tensor, y: Tensor, rows: Tensor) -> Tensor:
        return self._updated(node, x, y, *self._rows(node, x, rows))

    def _updated(self, node: Any, x: Tensor, y: Tensor, shape: list[Any], target: Any) -> Tensor:
        loops, add = self._loops, not node.op.set_instead_of_inc
        result = loops.copy(x)

        def update(index: Index) -> None:
            loops.write(result, target(index), self._broadcast(node.inputs[1], y, index), add=add)

        # Row numbers can repeat, so only a loop along a row has independent steps.
        loops.each(shape, update, independent=len(x.shape) > 1 and x.shape[-1] is not ONE)
        return result

    def _axis(self, node: Any, position: int) -> tuple[int, list[int]]:
        """A Join's or Split's axis, which is an input in PyTensor 2, and the positions of the other inputs."""
        others = list(range(len(node.inputs)))
        axis = node.op.axis if hasattr(node.op, "axis") else node.inputs[others.pop(position)].data
        return int(axis) % node.outputs[0].ndim, others

    def _shifted(self, index: Index, axis: int, by: Any) -> list[Any]:
        return [*index[:axis], self._b.add(index[axis], by), *index[axis + 1 :]]

    def _join(self, node: Any, *tensors: Tensor) -> Tensor:
        loops, (axis, others) = self._loops, self._axis(node, 0)
        if type_of(node.outputs[0].dtype) == INTEGER:
            return loops.listed([entry for i in others for entry in self._entries(node.inputs[i], tensors[i])])
        parts = [tensors[i] for i in others]
        lengths = list(zip(*(part.shape for part in parts), strict=True))
        result = loops.allocate(
            [reduce(self._b.add, n) if a == axis else self._same(*n) for a, n in enumerate(lengths)]
        )
        start = ZERO
        for part in parts:
            loops.each(part.shape, lambda i, p=part, s=start: loops.write(result, self._shifted(i, axis, s), p.at(i)))  # type: ignore[misc]
            start = self._b.add(start, part.shape[axis])
        return result

    def _split(self, node: Any, x: Tensor, *tensors: Tensor) -> list[Tensor]:
        axis, start, parts = self._axis(node, 1)[0], ZERO, []
        for i in range(len(node.outputs)):
            length = tensors[-1].at([INTEGER(i)])
            shape = [*x.shape[:axis], length, *x.shape[axis + 1 :]]
            parts.append(Tensor(shape, lambda index, s=start: x.at(self._shifted(index, axis, s))))  # type: ignore[misc]
            start = self._b.add(start, length)
        return parts
