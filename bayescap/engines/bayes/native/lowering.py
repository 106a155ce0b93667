"""Writes as loops the PyTensor operations that the built-in models and their gradients use.

To support another operation, add a method to `Lowering` named for its class in lower case, such as `_dimshuffle` for
DimShuffle. It takes the node and a Tensor for each input, and returns the output's Tensor.
"""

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

# These operations pass on the values of their first input.
_UNCHANGED = {
    "SpecifyShape",
    "ScalarFromTensor",
    "TensorFromScalar",
    "DisconnectedGrad",
    "CheckParameterValue",
    "ViewOp",
}
# These scalar operations can cost less to repeat than to store.
_CHEAP = {"Add", "Sub", "Mul", "TrueDiv", "Neg", "Switch"}


def _op_name(node: Any) -> str:
    return type(node.op).__name__


def _scalar_op_name(node: Any) -> str:
    return type(node.op.scalar_op).__name__


def _value_inputs(node: Any) -> list[Any]:
    """The inputs whose elements are read, as opposed to only their shapes."""
    if _op_name(node) in ("Shape", "Shape_i"):
        return []
    if _op_name(node) in _UNCHANGED:
        return node.inputs[:1]
    if _op_name(node) == "Elemwise" and _scalar_op_name(node) == "Second":
        return node.inputs[1:]
    return node.inputs


def _depth(node: Any) -> int:
    """The number of nested loops that a node needs."""
    return 3 if _op_name(node) == "Dot" else max(getattr(array, "ndim", 0) for array in (*node.inputs, *node.outputs))


def _is_elementwise(node: Any) -> bool:
    return _op_name(node) == "Elemwise" and len(_value_inputs(node)) == len(node.inputs)


def _is_reduction(node: Any) -> bool:
    return hasattr(node.op, "scalar_op") and hasattr(node.op, "axis")


def _is_cheap(node: Any) -> bool:
    return _is_elementwise(node) and _scalar_op_name(node) in _CHEAP


def _reads_once(reader: Any, variable: Any) -> bool:
    """Whether the node `reader` reads each element of the variable exactly once. None stands for the caller."""
    if reader is None:
        return False
    alike = _op_name(reader) == "Elemwise" and reader.outputs[0].broadcastable == variable.broadcastable
    return alike or _is_reduction(reader) or _is_added_in(reader, variable)


def _is_added_in(reader: Any, variable: Any) -> bool:
    """Whether the node `reader` adds the variable's rows into another array, without broadcasting them."""
    if not _op_name(reader).startswith("AdvancedIncSubtensor") or reader.inputs[1] is not variable:
        return False
    target, _, rows = reader.inputs
    return bool(variable.broadcastable == (*rows.broadcastable, *target.broadcastable[1:]))


class Lowering:
    """Writes the loops that work out a graph's `outputs` from its `inputs`.

    At run time, `mismatch` is nonzero if the inputs' shapes do not fit the graph.
    """

    def __init__(
        self, loops: Loops, inputs: dict[Any, Tensor], outputs: Sequence[Any], long: Mapping[Any, float]
    ) -> None:
        """`long` maps the inputs that grow with the data to a depth of nested loops.

        A node is vectorised if it depends on such an input, and its loops are at least that deep.
        """
        self._loops, self._b, self._known = loops, loops.b, dict(inputs)
        self.mismatch = ZERO
        nodes = list(toposort(outputs))
        # For each variable, the nodes that read its elements. A node whose outputs nobody reads gets no loops.
        self._readers: dict[Any, list[Any]] = defaultdict(list, {output: [None] for output in outputs})
        for node in reversed(nodes):
            if self._is_read(node):
                for variable in _value_inputs(node):
                    self._readers[variable].append(node)
        self._recomputed: set[Any] = set()  # the variables that each reader works out afresh
        scratch, long = loops.scratch, dict(long)
        for node in nodes:
            loops.scratch = scratch if self._is_read(node) else None
            least_depth = min(long.get(variable, math.inf) for variable in node.inputs)
            long |= dict.fromkeys(node.outputs, least_depth)
            loops.vectorise = _depth(node) >= least_depth
            for output, tensor in zip(node.outputs, self._lower_node(node), strict=True):
                self._known[output] = self._stored_if_worthwhile(node, output, tensor)
        loops.scratch = scratch
        self.outputs = [self._known[output] for output in outputs]

    def _is_read(self, node: Any) -> bool:
        return any(self._readers[output] for output in node.outputs)

    def _tensor(self, variable: Any) -> Tensor:
        """The Tensor for a variable that has already been lowered, or for a constant scalar or vector."""
        if variable in self._known or not isinstance(variable, Constant):
            return self._known[variable]
        data, llvm_type = np.asarray(variable.data), type_of(variable.dtype)
        values = [llvm_type(float(value) if llvm_type == REAL else int(value)) for value in data.ravel()]
        if data.size == 1:
            return Tensor([ONE] * data.ndim, lambda _: values[0])
        if max(data.shape) != data.size:
            raise NotImplementedError("a constant matrix; pass it as pm.Data")
        listed, axis = self._loops.listed(values), int(np.argmax(data.shape))
        if data.ndim == 1:
            return listed
        return Tensor([INTEGER(n) if n > 1 else ONE for n in data.shape], lambda index: listed.at([index[axis]]))

    def _stored_if_worthwhile(self, node: Any, output: Any, tensor: Tensor) -> Tensor:
        """A node's result, stored in memory if that saves work.

        An elementwise result whose elements are each read once is left to be worked out inside its reader's loop.
        """
        unit_axes = getattr(output.type, "broadcastable", ())
        if any(unit_axes):
            shape = [ONE if is_unit else length for is_unit, length in zip(unit_axes, tensor.shape, strict=True)]
            tensor = Tensor(shape, tensor.at) if tensor.memory is None else self._loops.view(tensor.memory, shape)
        if not self._readers[output]:
            return tensor
        if all(unit_axes):
            value = tensor.at([ZERO] * len(tensor.shape))
            return Tensor(tensor.shape, lambda _: value)
        if not _is_elementwise(node) or type_of(output.dtype) != REAL:
            return tensor
        readers = self._readers[output]
        if not all(_reads_once(reader, output) for reader in readers):
            return self._loops.copy(tensor)
        # A few sums and products of much smaller arrays take less time to work out again than to store.
        if _is_cheap(node) and output.ndim > 2 and all(self._is_smaller(x, output) for x in node.inputs):
            self._recomputed.add(output)
        return tensor if len(readers) == 1 or output in self._recomputed else self._loops.copy(tensor)

    def _is_smaller(self, variable: Any, output: Any) -> bool:
        """Whether an input of `output` is broadcast up to it, or is itself made only of such smaller arrays."""
        return variable in self._recomputed or variable.broadcastable != output.broadcastable

    def _lower_node(self, node: Any) -> list[Tensor]:
        """The Tensors for a node's outputs, from the method that is named for its operation."""
        name = _op_name(node)
        if name in _UNCHANGED:
            return [self._tensor(node.inputs[0])]
        if isinstance(node.op, OpFromGraph):
            inner_inputs = dict(zip(node.op.inner_inputs, map(self._tensor, node.inputs), strict=True))
            return Lowering(self._loops, inner_inputs, node.op.inner_outputs, {}).outputs
        method = getattr(self, f"_{name.lower().removesuffix('1')}", None)
        if _is_reduction(node):
            method = self._reduction
        if method is None:
            raise NotImplementedError(f"operation {name}")
        result = method(node, *map(self._tensor, node.inputs))
        return result if isinstance(result, list) else [result]

    def _require_equal(self, first: Any, *others: Any) -> Any:
        """Returns the first length, and writes a check that sets `mismatch` if any of the others differs from it."""
        for other in others:
            self.mismatch = self._b.or_(self.mismatch, self._b.xor(first, other))
        return first

    @staticmethod
    def _broadcast(variable: Any, tensor: Tensor, index: Index) -> Any:
        """The element of `tensor` that broadcasting places at `index` of a larger array."""
        trailing = index[len(index) - variable.ndim :]
        return tensor.at([ZERO if is_unit else i for is_unit, i in zip(variable.broadcastable, trailing, strict=True)])

    @staticmethod
    def _entries(variable: Any, tensor: Tensor) -> list[Any]:
        """Every element of a vector whose length is known when compiling."""
        return [tensor.at([INTEGER(i)]) for i in range(variable.type.shape[0])]

    def _elemwise(self, node: Any, *tensors: Tensor) -> Tensor:
        pairs, name = list(zip(node.inputs, tensors, strict=True)), _scalar_op_name(node)
        shape = []
        for axis in range(node.outputs[0].ndim):
            lengths = [tensor.shape[axis] for variable, tensor in pairs if not variable.broadcastable[axis]]
            shape.append(self._require_equal(*lengths) if lengths else ONE)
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
        llvm_type = type_of(node.outputs[0].dtype)
        return self._loops.listed([self._loops.scalars.cast(entry.at([]), llvm_type) for entry in entries])

    def _reshape(self, node: Any, x: Tensor, lengths: Tensor) -> Tensor:
        b, loops = self._b, self._loops
        shape = [lengths.at([INTEGER(axis)]) for axis in range(node.outputs[0].ndim)]
        # A length of -1 is inferred from the others.
        open_ended = [b.icmp_signed("<", length, ZERO) for length in shape]
        known = [b.select(is_open, ONE, length) for is_open, length in zip(open_ended, shape, strict=True)]
        known_size = loops.size(known)
        inferred = b.sdiv(loops.size(x.shape), b.select(b.icmp_signed("==", known_size, ZERO), ONE, known_size))
        shape = [b.select(is_open, inferred, length) for is_open, length in zip(open_ended, shape, strict=True)]
        self._require_equal(loops.size(shape), loops.size(x.shape))
        return loops.view(loops.stored(x).memory, shape)

    def _reduction(self, node: Any, x: Tensor) -> Tensor:
        scalars, name = self._loops.scalars, _scalar_op_name(node).removeprefix("Scalar")
        dtype = node.outputs[0].dtype
        if type_of(dtype) == INTEGER and len(x.shape) == 1 and node.inputs[0].type.shape[0] is not None:
            entries = self._entries(node.inputs[0], x)
            return Tensor([], lambda _: reduce(lambda *pair: scalars.apply(name, list(pair), dtype), entries))
        start = REAL({"Add": 0.0, "Mul": 1.0, "Maximum": -math.inf, "AND": 1.0, "OR": 0.0}[name])
        name = {"AND": "Minimum", "OR": "Maximum"}.get(name, name)
        combine = scalars.add if name == "Add" else lambda *pair: scalars.apply(name, list(pair), "float64")
        result = self._loops.reduced(x, range(len(x.shape)) if node.op.axis is None else node.op.axis, start, combine)
        if type_of(dtype) == REAL:
            return result
        return Tensor(result.shape, lambda index: scalars.cast(result.at(index), INTEGER))

    def _dot(self, node: Any, x: Tensor, y: Tensor) -> Tensor:
        self._require_equal(x.shape[1], y.shape[0])
        return self._loops.product(x, self._loops.stored(y))

    def _recurrence(self, node: Any, carry: Tensor, added: Tensor) -> Tensor:
        """The loops of `carried_forward`, or of `carried_back` if the operation runs backward."""
        b, loops = self._b, self._loops
        x, steps = loops.copy(added), b.sub(self._require_equal(added.shape[0], carry.shape[0]), ONE)

        def step(index: Index) -> None:
            count, to_state, from_state, *rest = index
            t = b.sub(b.sub(steps, ONE), count) if node.op.backward else count
            target, source = [b.add(t, ONE), to_state, *rest], [t, from_state, *rest]
            if node.op.backward:
                target, source = source, target
            loops.write(x, target, b.fmul(carry.at([t, to_state, from_state, *rest]), x.at(source)), add=True)

        loops.each([steps, *carry.shape[1:]], step, independent=any(n is not ONE for n in carry.shape[3:]))
        return x

    def _basic_slice(self, x: Tensor, op: Any, indices: Sequence[Any]) -> tuple[list[Any], Any]:
        """The shape of a basic slice of `x`, and the map from its indices to those of `x`."""
        b, starts, shape, sliced = self._b, [], [], []

        def position(bound: Any, length: Any, default: Any) -> Any:
            if bound is None:
                return default
            value = self._tensor(bound).at([])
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
            offsets, axes = iter(index), zip(starts, sliced, strict=True)
            return [b.add(start, next(offsets)) if is_sliced else start for start, is_sliced in axes]

        return shape, source

    def _subtensor(self, node: Any, x: Tensor, *_: Tensor) -> Tensor:
        shape, source = self._basic_slice(x, node.op, node.inputs[1:])
        return Tensor(shape, lambda index: x.at(source(index)))

    def _indexed_rows(self, node: Any, x: Tensor, rows: Tensor) -> tuple[list[Any], Any]:
        """The shape of `x[rows]` for an array of row numbers, and the map from its indices to those of `x`."""
        if any(isinstance(entry, slice) for entry in getattr(node.op, "idx_list", ())[:1]):
            raise NotImplementedError("an index array on any axis but the first")
        depth = len(rows.shape)
        return rows.shape + x.shape[1:], lambda index: [rows.at(index[:depth]), *index[depth:]]

    def _advancedsubtensor(self, node: Any, x: Tensor, rows: Tensor) -> Tensor:
        shape, source = self._indexed_rows(node, x, rows)
        return Tensor(shape, lambda index: x.at(source(index)))

    def _incsubtensor(self, node: Any, x: Tensor, y: Tensor, *_: Tensor) -> Tensor:
        return self._updated(node, x, y, *self._basic_slice(x, node.op, node.inputs[2:]))

    def _advancedincsubtensor(self, node: Any, x: Tensor, y: Tensor, rows: Tensor) -> Tensor:
        return self._updated(node, x, y, *self._indexed_rows(node, x, rows))

    def _updated(self, node: Any, x: Tensor, y: Tensor, shape: list[Any], target: Any) -> Tensor:
        """A copy of `x` with `y` added to a part of it, or put in its place. `target` maps that part's indices."""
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
        """The index moved along one axis by the offset `by`."""
        return [*index[:axis], self._b.add(index[axis], by), *index[axis + 1 :]]

    def _join(self, node: Any, *tensors: Tensor) -> Tensor:
        loops, (axis, others) = self._loops, self._axis(node, 0)
        if type_of(node.outputs[0].dtype) == INTEGER:
            return loops.listed([entry for i in others for entry in self._entries(node.inputs[i], tensors[i])])
        parts = [tensors[i] for i in others]
        lengths = list(zip(*(part.shape for part in parts), strict=True))
        shape = [reduce(self._b.add, n) if a == axis else self._require_equal(*n) for a, n in enumerate(lengths)]
        result = loops.allocate(shape)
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
