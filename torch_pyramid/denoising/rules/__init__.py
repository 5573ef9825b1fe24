"""What `denoise` sets aside, gives back, bounds or warns of, whatever the model."""
