"""Edits of a pyramid, and the lengths of its details."""
