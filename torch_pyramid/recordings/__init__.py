"""What the commands do to a whole `Recording`, with its gaps, clock and other columns."""
