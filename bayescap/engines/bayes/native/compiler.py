"""From a PyMC model to a Program: nutpie's two callbacks, and a function that sizes their scratch memory.

They read the data through a table of 64-bit integers: the scratch size, the address of the workspaces, and then for
each input its address and its shape. So one Program serves any data whose graph has the same structure.
"""

from collections.abc import Sequence
from typing import Any

import llvmlite.binding as llvm
import pytensor
import pytensor.tensor as pt
from llvmlite import ir
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.graph.traversal import graph_inputs

from bayescap.engines.bayes.native.loops import ONE, ZERO, Loops, Tensor
from bayescap.engines.bayes.native.lowering import Lowering
from bayescap.engines.bayes.native.machine import target_machine
from bayescap.engines.bayes.native.program import Program, Signature
from bayescap.engines.bayes.native.scalars import INTEGER, REAL, type_of

_REALS, _INTEGERS = REAL.as_pointer(), INTEGER.as_pointer()


def compile_model(model: Any) -> Program:
    (position, *data), (logp, gradient, values), signature = _graph(model)
    module = ir.Module()
    module.triple = llvm.get_process_triple()
    _Writer(module, "logp", [INTEGER, _REALS, _REALS, _REALS, _INTEGERS], position, data).density(logp, gradient)
    _Writer(module, "expand", [INTEGER, INTEGER, _REALS, _REALS, _INTEGERS], position, data).expansion(values)
    _Writer(module, "scratch", [INTEGER, _REALS, _INTEGERS], position, data).sizing([logp, gradient], [values])
    machine, parsed = target_machine(), llvm.parse_assembly(str(module))
    parsed.data_layout = str(machine.target_data)
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization, tuning.loop_unrolling, tuning.loop_interleaving = True, False, False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(parsed, passes)
    return Program(machine.emit_object(parsed), signature)


def _graph(model: Any) -> tuple[list[Any], list[Any], Signature]:
    """The log density, its gradient and the variables' values, from a flat position and the data."""
    position, start, free, pieces = pt.vector("position"), 0, [], {}
    for variable in model.free_RVs:
        dims, value = model.named_vars_to_dims.get(variable.name, ()), model.rvs_to_values[variable]
        simplex = getattr(model.rvs_to_transforms[variable], "name", "") == "simplex"
        shape = [model.dim_lengths[dim] - int(simplex and dim == dims[-1]) for dim in dims]
        end = start + (pt.prod(shape) if dims else 1)
        piece = position[start:end].reshape(shape) if dims else position[start]
        pieces[value], start = value.type.filter_variable(piece), end
        free.append((list(dims), simplex))
    kept, logp = [*model.free_RVs, *model.deterministics], model.logp()
    gradient = pt.concatenate([part.ravel() for part in pytensor.grad(logp, list(pieces))])
    values = pt.concatenate([value.ravel() for value in model.replace_rvs_by_values(kept)])
    outputs = clone_replace([logp, gradient, values], pieces)
    data = [variable for variable in graph_inputs(outputs) if isinstance(variable, pytensor.compile.SharedVariable)]
    graph = FunctionGraph([position, *data], outputs)
    MergeOptimizer().rewrite(graph)
    _drop_stand_ins(graph)
    dims_of = {variable.name: list(model.named_vars_to_dims.get(variable.name, ())) for variable in kept}
    return graph.inputs, graph.outputs, Signature([variable.name for variable in data], free, dims_of)


def _drop_stand_ins(graph: Any) -> None:
    """x - disconnected_grad(x) is 0, and lends an expression the gradient of x. Once that is taken, x is not needed."""
    for node in graph.toposort():
        if type(getattr(node.op, "scalar_op", None)).__name__ == "Sub":
            x, held = node.inputs
            if held.owner and type(held.owner.op).__name__ == "DisconnectedGrad" and held.owner.inputs[0] is x:
                graph.replace(node.outputs[0], pt.zeros_like(x))


class _Writer:
    """One function. Its arguments start with the position's length, and end with the table."""

    def __init__(self, module: Any, name: str, arguments: list[Any], position: Any, data: Sequence[Any]) -> None:
        function = ir.Function(module, ir.FunctionType(INTEGER, arguments), f"bayescap_{name}")
        self.arguments, self.b = function.args, ir.IRBuilder(function.append_basic_block())
        self._position, self._data = position, data
        body = function.append_basic_block()
        self.b.branch(body)
        self.b.position_at_end(body)

    def _leave_unoptimised(self) -> None:
        """For a function that runs once a draw or less, so that optimising it would cost more than it saves."""
        for attribute in ("noinline", "optnone"):
            self.b.function.attributes.add(attribute)

    def _cell(self, at: int) -> Any:
        return self.b.load(self.b.gep(self.arguments[-1], [INTEGER(at)]))

    def _library(self, name: str, result: Any, argument: Any) -> Any:
        module = self.b.module
        function = module.globals.get(name) or ir.Function(module, ir.FunctionType(result, [argument.type]), name)
        return self.b.call(function, [argument])

    def _take_scratch(self) -> Any:
        """Chains run at once, so each call has its own: the first free workspace, or if there are none, malloc's."""
        b, size, first = self.b, self._cell(0), self.b.inttoptr(self._cell(1), _INTEGERS)
        before, allocating, searching, found = b.block, *(b.append_basic_block() for _ in range(3))
        b.cbranch(b.icmp_signed("==", self._cell(1), ZERO), allocating, searching)
        b.position_at_end(allocating)
        allocated = self._library("malloc", _INTEGERS, b.mul(size, INTEGER(8)))
        with b.if_then(b.icmp_unsigned("==", allocated, _INTEGERS(None))):
            b.ret(INTEGER(-1))
        allocating = b.block
        b.branch(found)
        b.position_at_end(searching)
        workspace = b.phi(_INTEGERS)
        workspace.add_incoming(first, before)
        workspace.add_incoming(b.gep(workspace, [size]), searching)
        b.cbranch(b.icmp_signed("==", b.atomic_rmw("xchg", workspace, ONE, "acquire"), ZERO), found, searching)
        b.position_at_end(found)
        self._taken = b.phi(_INTEGERS)
        self._taken.add_incoming(allocated, allocating)
        self._taken.add_incoming(workspace, searching)
        return b.bitcast(b.gep(self._taken, [ONE]), _REALS)  # the first cell says that a workspace is in use

    def _return_scratch(self) -> None:
        with self.b.if_else(self.b.icmp_signed("==", self._cell(1), ZERO)) as (allocated, kept):
            with allocated:
                self._library("free", ir.VoidType(), self._taken)
            with kept:
                self.b.atomic_rmw("xchg", self._taken, ZERO, "release")

    def _lower(self, outputs: Sequence[Any], scratch: Any) -> tuple[Loops, Lowering]:
        loops = Loops(self.b, scratch)
        x = next(argument for argument in self.arguments if argument.type == _REALS)
        inputs, at = {self._position: loops.view(x, [self.arguments[0]])}, 2
        for variable in self._data:
            memory = self.b.inttoptr(self._cell(at), type_of(variable.dtype).as_pointer())
            inputs[variable] = loops.view(memory, [self._cell(at + 1 + axis) for axis in range(variable.ndim)])
            at += 1 + variable.ndim
        long = {one: one.tag.vectorise_from for one in self._data if hasattr(one.tag, "vectorise_from")}
        return loops, Lowering(loops, inputs, outputs, long)

    def _run(self, outputs: Sequence[Any], destination: Any) -> tuple[Loops, list[Tensor]]:
        """Evaluate, and copy the last output out."""
        loops, lowering = self._lower(outputs, self._take_scratch())
        last = lowering.outputs[-1]
        target = loops.view(destination, last.shape)
        loops.each(last.shape, lambda index: loops.write(target, index, last.at(index)))
        return loops, [*lowering.outputs[:-1], target]

    def density(self, logp: Any, gradient: Any) -> None:
        b = self.b
        loops, (value, slopes) = self._run([logp, gradient], self.arguments[2])
        b.store(value.at([]), self.arguments[3])
        total = loops.fold(slopes.shape, value.at([]), lambda total, index: b.fadd(total, slopes.at(index)))
        self._return_scratch()
        # A positive code tells nutpie that the point is a divergence, not a failure.
        b.ret(b.select(b.fcmp_ordered("==", b.fsub(total, total), REAL(0.0)), ZERO, INTEGER(3)))

    def expansion(self, values: Any) -> None:
        self._leave_unoptimised()
        self._run([values], self.arguments[3])
        self._return_scratch()
        self.b.ret(ZERO)

    def sizing(self, *graphs: Sequence[Any]) -> None:
        """Returns the doubles of scratch that suffice for either callback, or -1 if the shapes do not fit."""
        b, total, mismatch = self.b, ONE, ZERO
        self._leave_unoptimised()
        for outputs in graphs:
            loops, lowering = self._lower(outputs, None)
            total = b.select(b.icmp_signed(">", loops.used, total), loops.used, total)
            mismatch = b.or_(mismatch, lowering.mismatch)
        b.ret(b.select(b.icmp_signed("==", mismatch, ZERO), b.add(total, ONE), INTEGER(-1)))
