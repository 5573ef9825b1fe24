"""One step of a live filter as a module whose state is one tensor, for export."""

import torch
from torch import Tensor, nn

from torch_pyramid.live.filter import LiveFilter
from torch_pyramid.live.stepping import ticked
from torch_pyramid.live.tracker import State


class ExportedStep(nn.Module):
    """`(x, time, valid, state)` to `(y, state)`, for N streams of points like those of `example`.

    The state is `(N, state_size)` in float64, which holds a date. It starts as zeros.
    """

    def __init__(self, live: LiveFilter, example: Tensor) -> None:
        super().__init__()
        self.stepper, self.boldness = live.stepper, live.boldness
        fields = [field for state in live.stepper.fresh(example[:1]) for field in state]
        self.shapes = [[-1, *field.shape[1:]] for field in fields]
        self.sizes = [field.numel() for field in fields]
        self.state_size, self.fields = 2 + sum(self.sizes), len(State._fields)

    @torch.jit.export
    def first_state(self, x: Tensor) -> Tensor:
        return x.new_zeros([x.shape[0], self.state_size], dtype=torch.float64)

    def forward(
        self, x: Tensor, time: Tensor, valid: Tensor, state: Tensor
    ) -> tuple[Tensor, Tensor]:
        spans, clock = ticked(state[:, :2], time.double().unsqueeze(1))
        numbers = state[:, 2:].to(x.dtype).split(self.sizes, 1)
        f = [field.reshape(self.shapes[k]) for k, field in enumerate(numbers)]
        states = [
            State(
                f[k],
                f[k + 1],
                f[k + 2],
                f[k + 3],
                f[k + 4],
                f[k + 5],
                f[k + 6],
                f[k + 7],
                f[k + 8],
                f[k + 9],
            )
            for k in range(0, len(f), self.fields)
        ]
        y, states = self.stepper(x, valid.unsqueeze(1), spans.to(x.dtype), states, self.boldness)
        rows: list[Tensor] = []
        for after in states:
            for field in after:
                rows.append(field.reshape(-1, self.sizes[len(rows)]))
        return y, torch.cat([clock, torch.cat(rows, 1).double()], 1).detach()
