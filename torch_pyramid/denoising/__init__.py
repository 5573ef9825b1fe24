"""Denoisers built on the pyramid: shrinkage that needs no training, and a learned one."""
