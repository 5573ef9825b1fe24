"""Where samples lie in time: stamps, axes, chunks and resampling."""
