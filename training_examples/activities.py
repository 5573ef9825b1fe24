"""Classify activities from a phone's orientation: a module and data of your own, with the blocks.

    torch-pyramid fit --config configs/activities.yaml --data.path FOLDER

The folder has `train` and `val`, each with a folder of recordings for each activity.
"""

import sys
from pathlib import Path

import lightning
import torch
from matplotlib.figure import Figure
from torch import Tensor, nn
from torch.utils.data import DataLoader, TensorDataset

from torch_pyramid import convert, io, manifolds
from torch_pyramid.nn import PyramidFeatures


class Classifier(lightning.LightningModule):
    """`inputs` are any of `"pyramid"`, `"velocity"` and `"gravity"`."""

    def __init__(
        self, classes: int = 6, inputs: tuple[str, ...] = ("pyramid", "gravity"), width: int = 48
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.inputs, self.features = inputs, PyramidFeatures("quaternion")
        channels = sum(self.features.channels if name == "pyramid" else 3 for name in inputs)
        layers: list[nn.Module] = []
        for given in (channels, width, width):
            layers += [nn.Conv1d(given, width, 5, 2, 2), nn.BatchNorm1d(width), nn.SiLU()]
        self.network, self.head = nn.Sequential(*layers), nn.Linear(width, classes)

    def forward(self, x: Tensor) -> Tensor:
        """From quaternions `(batch, T, 4)` to logits."""
        channels = []
        if "pyramid" in self.inputs:
            channels.append(self.features(x[:, None]))
        if "velocity" in self.inputs:
            steps = manifolds.UnitQuaternion().difference(x[:, :-1], x[:, 1:])
            channels.append(nn.functional.pad(30 * steps.mT, [0, 1]))
        if "gravity" in self.inputs:  # the features are blind to the tilt, which tells sitting
            channels.append(convert(x, "quaternion", "so3")[..., 2, :].mT)
        return self.head(self.network(torch.cat(channels, 1)).mean(-1))

    def training_step(self, batch: list[Tensor]) -> Tensor:
        return nn.functional.cross_entropy(self(batch[0]), batch[1], label_smoothing=0.1)

    def validation_step(self, batch: list[Tensor]) -> None:
        self.log("accuracy", (self.predict_step(batch) == batch[1]).float().mean(), prog_bar=True)

    test_step = validation_step

    def predict_step(self, batch: list[Tensor]) -> Tensor:
        return self(batch[0]).argmax(1)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.AdamW(self.parameters(), 3e-3)


class Windows(lightning.LightningDataModule):
    """Those to train on overlap, and those to validate on do not."""

    def __init__(self, path: str, window: int = 128, batch_size: int = 64) -> None:
        super().__init__()
        self.root, self.window, self.batch_size = Path(path), window, batch_size
        self.names = sorted(own.name for own in (self.root / "train").iterdir() if own.is_dir())

    def windows(self, part: str, step: int) -> TensorDataset:
        clips = [
            (io.read(file).rotations.float().unfold(0, self.window, step).mT, label)
            for label, name in enumerate(self.names)
            for file in sorted((self.root / part / name).iterdir())
        ]
        labels = [torch.full([len(x)], label) for x, label in clips]
        return TensorDataset(torch.cat([x for x, _ in clips]), torch.cat(labels))

    def train_dataloader(self) -> DataLoader:
        return DataLoader(
            self.windows("train", self.window // 4), batch_size=self.batch_size, shuffle=True
        )

    def val_dataloader(self) -> DataLoader:
        return DataLoader(self.windows("val", self.window), batch_size=self.batch_size)

    test_dataloader = predict_dataloader = val_dataloader


def main(path: str, checkpoint: str) -> None:
    """Draw what a trained classifier takes each activity for."""
    stored = torch.load(checkpoint)
    options = {key: value for key, value in stored["hyper_parameters"].items() if key[0] != "_"}
    data, model = Windows(path), Classifier(**options).eval()
    model.load_state_dict(stored["state_dict"])
    x, labels = data.windows("val", data.window).tensors
    with torch.no_grad():
        guesses, count = model(x).argmax(1), len(data.names)
    table = (labels * count + guesses).bincount(minlength=count**2).view(count, count)
    figure = Figure((5.5, 4.5), layout="constrained")
    axes, accuracy = figure.subplots(), f"{(guesses == labels).float().mean():.0%}"
    axes.imshow(table / table.sum(1, keepdim=True), "Blues", vmin=0, vmax=1.5)
    for row, column in table.nonzero().tolist():
        axes.text(column, row, int(table[row, column]), ha="center", va="center")
    axes.set_xticks(range(count), data.names, rotation=30)
    axes.set_yticks(range(count), data.names)
    axes.set(xlabel="taken for", title=f"Windows of new people: {accuracy} right")
    figure.savefig("activities.png", dpi=100)
    print(f"accuracy: {accuracy}")


if __name__ == "__main__":
    main(*sys.argv[1:])
