"""Training the live filter."""
