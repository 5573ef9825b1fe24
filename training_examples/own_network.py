"""Your own network on the details. `configs/own_network.yaml` trains it from the command line."""

import lightning
import torch
from torch import Tensor, nn

from torch_pyramid.training import DenoiserModule, MotionData


class GatedDetails(nn.Module):
    """Gets each level's details as `(N, T_level, components)` in units of the noise."""

    def __init__(self, width: int = 16) -> None:
        super().__init__()
        self.width = width
        self.gate = nn.Sequential(
            nn.Conv1d(1, width, 9, padding=4), nn.SiLU(), nn.Conv1d(width, 1, 9, padding=4)
        )

    def forward(self, details: list[Tensor]) -> list[Tensor]:
        energies = [detail.square().mean(-1).log1p().unsqueeze(1) for detail in details]
        return [torch.sigmoid(self.gate(e)).mT * details[k] for k, e in enumerate(energies)]


def main(steps: int = 200) -> None:
    lightning.seed_everything(0)
    module = DenoiserModule("so3", network=GatedDetails(), stationary=True, learning_rate=0.02)
    data = MotionData("so3", batches=steps)
    batch = next(iter(data.val_dataloader()))
    print(f"step 0: loss {module.loss(batch):.3f}")
    lightning.Trainer(max_epochs=1, logger=False, enable_checkpointing=False).fit(module, data)
    print(f"step {steps}: loss {module.loss(batch):.3f}")


if __name__ == "__main__":
    main()
