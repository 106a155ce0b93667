"""A linear recurrence as one PyTensor operation, which the native back end can compile. Scan is too general."""

from typing import Any

import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayescap._arrays import carried_back, carried_forward


class Recurrence(Op):  # type: ignore[misc]
    """The PyTensor form of `carried_forward`, or with `backward` of its transpose, `carried_back`.

    The two arrays must have equal shapes after their state axes.
    """

    __props__ = ("backward",)

    def __init__(self, backward: bool = False) -> None:
        self.backward = backward

    def make_node(self, carry: Any, added: Any) -> Any:
        return Apply(self, [carry, added], [added.type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = (carried_back if self.backward else carried_forward)(*inputs)

    def infer_shape(self, *arguments: Any) -> Any:
        return [arguments[-1][1]]

    def L_op(self, inputs: Any, outputs: Any, gradients: Any) -> Any:
        """The gradients with respect to `carry` and `added`, which come from running the recurrence backward."""
        if self.backward:
            raise NotImplementedError("second derivatives of a recurrence")
        d_added = Recurrence(backward=True)(inputs[0], gradients[0])
        d_next_state = pt.concatenate([d_added[1:], pt.zeros_like(d_added[:1])])
        return [d_next_state[:, :, None] * outputs[0][:, None], d_added]

    pullback = L_op  # its name in PyTensor 3
