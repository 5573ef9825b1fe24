"""The paper's mask: learn the ξ of each level that loses least when even details are dropped."""

import torch

from torch_pyramid import PseudoReversePyramid, manifolds, ops, plotting
from torch_pyramid.training import generate_motion


def main(steps: int = 100) -> None:
    x = generate_motion("so3", count=8, length=512).float()
    layer = PseudoReversePyramid("so3", levels=3, xi=2.0, learn_xi=True)
    optimizer = torch.optim.Adam(layer.parameters(), lr=0.03)
    for step in range(steps):
        error = (
            manifolds.SO3()
            .difference(x, layer.synthesis(ops.drop_even(layer(x))))
            .norm(dim=-1)
            .mean()
        )
        optimizer.zero_grad()
        error.backward()
        optimizer.step()
        if step in (0, steps - 1):
            print(
                f"step {step}: {error.rad2deg():.4f} degrees, ξ = "
                f"{layer.xi.detach().numpy().round(2)}"
            )
    plotting.plot_reverse("least_squares", [2.0, *layer.xi.tolist()], path="learnable_xi.png")


if __name__ == "__main__":
    main()
