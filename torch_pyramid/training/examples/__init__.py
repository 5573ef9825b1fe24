"""Random training examples: windows of clean motion, and the damage that is done to them."""
