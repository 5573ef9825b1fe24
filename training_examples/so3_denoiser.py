"""Train a denoiser for rotation matrices with Lightning, then use it."""

import lightning
import torch

from torch_pyramid import manifolds, plotting
from torch_pyramid.training import DenoiserModule, MotionData, generate_motion


def main(steps: int = 150) -> None:
    lightning.seed_everything(0)
    module = DenoiserModule("so3", width=24, learning_rate=0.01)
    trainer = lightning.Trainer(max_epochs=1, logger=False, enable_checkpointing=False)
    trainer.fit(module, MotionData("so3", batches=steps))  # path="folder" trains on recordings

    rotations, clean = manifolds.SO3(), generate_motion("so3", count=4, seed=1)
    noisy = rotations.displace(clean, 0.05 * torch.randn(4, 1024, 3).double())
    with torch.no_grad():
        results = {"noisy": noisy, "denoised": module.denoiser.eval()(noisy)}
    for name, x in results.items():
        print(f"{name}: {rotations.difference(clean, x).norm(dim=-1).mean().rad2deg():.2f} degrees")
    plotting.plot_error(results, clean, "so3", time_axis=1, path="so3_denoiser.png")


if __name__ == "__main__":
    main()
