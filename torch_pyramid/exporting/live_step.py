"""One step of a live filter as a module whose state is one tensor, for export."""

import torch
from torch import Tensor, nn

from torch_pyramid.live.filter import LiveFilter
from torch_pyramid.live.stepping import CLOCK_ROWS, ticked


class ExportedStep(nn.Module):
    """`(x, time, valid, state)` to `(y, state)`, for points like those of `example`.

    The state is `(*batch, state_size)` in float64, which holds a date. It starts as zeros.
    """

    def __init__(self, live: LiveFilter, example: Tensor) -> None:
        super().__init__()
        self.stepper, self.boldness, self.rows = live.stepper, live.boldness, CLOCK_ROWS
        self.rank = live.stepper.geometry.point_rank
        point = example.flatten(0, -1 - self.rank)[:1]
        fields = [field for state in live.stepper.fresh(point) for field in state]
        self.shapes = [[*field.shape[:-1], -1] for field in fields]
        self.sizes = [field.numel() for field in fields]
        self.state_size = CLOCK_ROWS + sum(self.sizes)
        self.fields = len(fields) // len(live.stepper.trackers)

    @torch.jit.export
    def first_state(self, x: Tensor) -> Tensor:
        return x.new_zeros(list(x.shape[: -self.rank]) + [self.state_size], dtype=torch.float64)

    def forward(
        self, x: Tensor, time: Tensor, valid: Tensor, state: Tensor
    ) -> tuple[Tensor, Tensor]:
        like = state[..., 0]
        time, valid = (
            _streams(time.double().expand_as(like), 0),
            _streams(valid.expand_as(like), 0),
        )
        points, old = _streams(x, self.rank), _streams(state, 1)
        pace, clock = ticked(old[:, : self.rows].T, time.unsqueeze(0))
        numbers = old[:, self.rows :].to(x.dtype).T.split(self.sizes)
        fields = [field.reshape(self.shapes[k]) for k, field in enumerate(numbers)]
        states = [fields[k : k + self.fields] for k in range(0, len(fields), self.fields)]
        y, states = self.stepper(points, valid.unsqueeze(0), pace, states, self.boldness)
        rows: list[Tensor] = []
        for after in states:
            for field in after:
                rows.append(field.reshape(self.sizes[len(rows)], -1))
        new = torch.cat([clock.T, torch.cat(rows).T.double()], 1).detach()
        return y[1:].reshape_as(x), new[1:].reshape_as(state)


def _streams(values: Tensor, rank: int) -> Tensor:
    """With one batch axis, and a spare stream first, so that there is always one."""
    rows = values.unsqueeze(0).flatten(0, -1 - rank)
    return torch.cat([rows.new_zeros([1] + list(rows.shape[1:])), rows])
