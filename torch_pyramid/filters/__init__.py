"""Masks, pseudo-reversing and the paper's bounds. Nothing here knows a manifold."""
