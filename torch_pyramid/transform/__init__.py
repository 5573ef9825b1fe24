"""The layer, the loss, and the reference in plain torch. `kernels/` holds the faster paths."""
