"""Train a denoiser for covariance matrices in a plain PyTorch loop. "sphere" works the same way."""

import torch
from torch import Tensor

from torch_pyramid import LearnedDenoiser, manifolds, plotting
from torch_pyramid.training import generate_motion

SPD = manifolds.SPD()


def noisy_and_clean(seed: int) -> tuple[Tensor, Tensor]:
    clean = generate_motion("spd", count=4, length=128, seed=seed).float()
    return SPD.displace(clean, 0.05 * torch.randn_like(clean)), clean


def main(steps: int = 100) -> None:
    torch.manual_seed(0)
    model = LearnedDenoiser("spd", levels=4, width=16, shifts=4)
    optimizer = torch.optim.Adam(model.parameters(), lr=3e-3)
    for step in range(steps):
        noisy, clean = noisy_and_clean(step)
        optimizer.zero_grad()
        SPD.dist(model(noisy), clean).mean().backward()
        optimizer.step()
    noisy, clean = noisy_and_clean(steps)
    with torch.no_grad():
        results = {"noisy": noisy, "denoised": model.eval()(noisy)}
    for name, x in results.items():
        print(f"{name}: mean distance {SPD.dist(x, clean).mean():.4f}")
    plotting.plot_error(results, clean, "spd", time_axis=1, path="spd_denoiser.png")


if __name__ == "__main__":
    main()
