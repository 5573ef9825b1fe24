"""Train a denoiser for 4×4 poses, export it as pt2, and run the exported file."""

import lightning
import torch

from torch_pyramid import export, plotting
from torch_pyramid.training import DenoiserModule, MotionData, generate_motion


def main(steps: int = 150) -> None:
    lightning.seed_everything(0)
    module = DenoiserModule("se3", network="bands", width=24, learning_rate=0.015)
    data = MotionData("se3", batch_size=8, batches=steps)
    lightning.Trainer(max_epochs=1, logger=False, enable_checkpointing=False).fit(module, data)
    export(module.denoiser.eval(), "se3_denoiser.pt2")

    clean = generate_motion("se3", seed=1).float()
    noisy = clean.clone()
    noisy[..., :3, 3] += 0.03 * torch.randn(1, 1024, 3)
    with torch.no_grad():
        denoised = torch.export.load("se3_denoiser.pt2").module()(noisy)  # needs only torch
    for name, x in (("noisy", noisy), ("denoised", denoised)):
        print(f"{name}: {(x - clean)[..., :3, 3].norm(dim=-1).mean():.4f} metres")
    plotting.plot_error(
        {"noisy": noisy[0], "denoised": denoised[0]}, clean[0], "se3", path="se3_export.png"
    )


if __name__ == "__main__":
    main()
