"""A callback that the DDP test names in its config: each process saves its own weights."""

import lightning
import torch


class SaveWeights(lightning.Callback):
    def on_train_batch_start(self, trainer, module, batch, index):
        self.batch = batch["noisy"]

    def on_train_end(self, trainer, module):
        torch.save([module.state_dict(), self.batch], f"rank{trainer.global_rank}.pt")
