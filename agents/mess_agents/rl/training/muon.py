"""Muon (Jordan et al., 2024) for hidden matrices, and Adam for the rest, as the one optimiser of a policy.

`torch.optim.Muon` is not used. It takes only matrices, whereas Stable-Baselines3 steps and saves one
optimiser, and it orthogonalises in bfloat16, which changes every run and can be slow on a CPU.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.9
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)
_ADAM_LIKE = 0.3  # root mean square of an update over the learning rate, so that both can share one rate


class MuonAdam(torch.optim.Adam):
    """Steps `matrices` with Muon and `others` with Adam, both at the learning rate `lr`."""

    def __init__(self, matrices: Iterable[Tensor], others: Iterable[Tensor], lr: float) -> None:
        super().__init__([{"params": list(others)}, {"params": list(matrices)}], lr, eps=1e-5, fused=True)

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        group = self.param_groups[1]
        for matrix in group["params"]:
            state, gradient = self.state[matrix], matrix.grad
            if not state:  # Adam wants a `step` in any state that it loads
                state.update(step=torch.zeros(()), momentum=torch.zeros_like(matrix))
            momentum = state["momentum"].lerp_(gradient, 1.0 - _MOMENTUM)
            rate = group["lr"] * _ADAM_LIKE * max(matrix.shape) ** 0.5
            matrix.sub_(_orthogonalise(gradient.lerp(momentum, _MOMENTUM)), alpha=rate)
            matrix.grad = None  # so Adam leaves it alone
        return super().step(closure)


def _orthogonalise(matrix: Tensor) -> Tensor:
    """The matrix with all its singular values brought near to 1."""
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonalise(matrix.T).T
    a, b, c = _NEWTON_SCHULZ
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=b, alpha=c), matrix, beta=a)
    return matrix
