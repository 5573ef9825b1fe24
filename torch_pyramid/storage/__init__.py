"""One save and load for all weights, and every migration of weights, state dicts and runs."""
