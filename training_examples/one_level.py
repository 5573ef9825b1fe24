"""Draw one level of the pyramid on a sphere: decimate, predict, and keep what is missing."""

import math

import torch
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from torch_pyramid import PseudoReversePyramid


def main() -> None:
    torch.manual_seed(2)
    along = torch.linspace(-1, 1, 19, dtype=torch.float64)
    x = torch.stack([along.sin(), 0.45 * (math.pi * along).sin(), along.cos()], -1)
    x = torch.nn.functional.normalize(x + 0.04 * torch.randn_like(x), dim=-1)

    layer = PseudoReversePyramid("sphere", levels=1)
    coarse, (details,) = layer(x)
    predicted = layer.from_coarse(coarse, len(x))
    print(f"{len(x)} samples become {len(coarse)} points and {len(details)} details")

    figure = Figure((11, 4.2), layout="constrained")
    panels = figure.subplots(1, 3)
    titles = ["1. Decimate with γ", "2. Predict with the mask α", "3. Keep what is missing"]
    for axes, title in zip(panels, titles, strict=True):
        axes.add_patch(Circle((0, 0), 1, facecolor="0.96", edgecolor="0.7"))
        axes.set(title=title, aspect="equal", xlim=(-1.02, 1.02), ylim=(-1.02, 1.02))
        axes.set_axis_off()
    for axes in panels[::2]:
        axes.plot(*x[:, :2].T, "o", color="0.2", markersize=4, label="samples")
    for axes in panels[:2]:
        axes.plot(*coarse[:, :2].T, "s", color="C0", markersize=6, label="coarse curve")
    for axes in panels[1:]:
        axes.plot(*predicted[:, :2].T, ".-", color="C1", linewidth=1, label="prediction")
    arrows = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.006}
    panels[2].quiver(*predicted[:, :2].T, *details[:, :2].T, color="C3", label="details", **arrows)
    for axes in panels:
        axes.legend(loc=(0.55, 0.2), frameon=False, fontsize=9)
    figure.savefig("one_level.png", dpi=100)


if __name__ == "__main__":
    main()
