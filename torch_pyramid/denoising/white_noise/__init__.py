"""The method for white noise, which runs `network="kernels"` or a network of the user's."""
