"""The layer inside a classifier, beside rotations that a Riemannian optimiser learns.

The four classes differ in how a sensor is held and in whether it trembles. Prototypes on SO(3)
read the first from the coarse curve, and the details of each level tell the second.
"""

import geoopt
import torch
from torch import Tensor, nn

from torch_pyramid import PseudoReversePyramid, manifolds, ops

ROTATIONS = manifolds.SO3()


class Classifier(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.pyramid = PseudoReversePyramid("so3", levels=3, learn_xi=True, taps=17)
        self.prototypes = geoopt.ManifoldParameter(ROTATIONS.random(2, 3, 3), manifold=ROTATIONS)
        self.head = nn.Sequential(nn.BatchNorm1d(2 + 3, momentum=0.5), nn.Linear(2 + 3, 4))

    def forward(self, x: Tensor) -> Tensor:
        pyramid = self.pyramid(x)
        distances = ROTATIONS.dist(pyramid.coarse.unsqueeze(2), self.prototypes).mean(1)
        activity = torch.stack([norms.mean(1) for norms in ops.detail_norms(pyramid)], 1)
        return self.head(torch.cat([distances, activity.log()], 1))


def examples(count: int) -> tuple[Tensor, Tensor]:
    labels, time = torch.randint(4, (count, 1, 1)), torch.arange(64.0)[:, None]
    sway = 0.2 * torch.sin(0.05 * time + 6 * torch.rand(count, 1, 3))
    tremor = 0.03 * (labels % 2) * torch.sin(1.5 * time + 6 * torch.rand(count, 1, 3))
    turns = sway + tremor + (labels // 2) * torch.tensor([1.2, 0, 0])
    identity = torch.eye(3)
    return ROTATIONS.expmap(identity, ROTATIONS.from_detail(identity, turns)), labels.flatten()


def main(steps: int = 100) -> None:
    torch.manual_seed(0)
    model = Classifier()
    optimizer = geoopt.optim.RiemannianAdam(model.parameters(), lr=0.05, stabilize=10)
    for _ in range(steps):
        x, labels = examples(32)
        optimizer.zero_grad()
        nn.functional.cross_entropy(model(x), labels).backward()
        optimizer.step()
    x, labels = examples(256)
    print(f"accuracy on new sequences: {(model.eval()(x).argmax(1) == labels).float().mean():.0%}")


if __name__ == "__main__":
    main()
