"""A linear recurrence as one PyTensor operation, which the native back end can compile. Scan is too general."""

from typing import Any

import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayescap._arrays import carried_back, carried_forward


class Recurrence(Op):  # type: ignore[misc]
    """`carried_forward`, or with `backward` its transpose. The arrays' axes after the states' must be equal."""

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
        if self.backward:
            raise NotImplementedError("second derivatives of a recurrence")
        slope = Recurrence(backward=True)(inputs[0], gradients[0])
        following = pt.concatenate([slope[1:], pt.zeros_like(slope[:1])])
        return [following[:, :, None] * outputs[0][:, None], slope]

    pullback = L_op  # its name in PyTensor 3
