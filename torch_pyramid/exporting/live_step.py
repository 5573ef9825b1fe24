"""One step of a live filter as a module whose state is one tensor, for export."""

import torch
from torch import Tensor, nn

from torch_pyramid.live.filter import LiveFilter
from torch_pyramid.live.stepping import ticked


class ExportedStep(nn.Module):
    """`(x, time, valid, state)` to `(y, state)`, for N streams of points like those of `example`.

    The state is `(N, state_size)` in float64, which holds a date. It starts as zeros.
    """

    def __init__(self, live: LiveFilter, example: Tensor) -> None:
        super().__init__()
        self.stepper, self.boldness = live.stepper, live.boldness
        fields = [field for state in live.stepper.fresh(example[:1]) for field in state]
        self.shapes = [[*field.shape[:-1], -1] for field in fields]
        self.sizes = [field.numel() for field in fields]
        self.state_size = 3 + sum(self.sizes)
        self.fields = len(fields) // len(live.stepper.trackers)

    @torch.jit.export
    def first_state(self, x: Tensor) -> Tensor:
        return x.new_zeros([x.shape[0], self.state_size], dtype=torch.float64)

    def forward(
        self, x: Tensor, time: Tensor, valid: Tensor, state: Tensor
    ) -> tuple[Tensor, Tensor]:
        pace, clock = ticked(state[:, :3].T, time.double().unsqueeze(0))
        numbers = state[:, 3:].to(x.dtype).T.split(self.sizes)
        fields = [field.reshape(self.shapes[k]) for k, field in enumerate(numbers)]
        states = [fields[k : k + self.fields] for k in range(0, len(fields), self.fields)]
        y, states = self.stepper(x, valid.unsqueeze(0), pace, states, self.boldness)
        rows: list[Tensor] = []
        for after in states:
            for field in after:
                rows.append(field.reshape(self.sizes[len(rows)], -1))
        return y, torch.cat([clock.T, torch.cat(rows).T.double()], 1).detach()
