"""The layers, averages, boundaries and operations on pyramids."""
