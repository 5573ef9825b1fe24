"""The denoiser for real noise: drop outliers, then scale the details of every shift at once."""
