"""Modules as TorchScript, pt2 and ONNX files, which run without this package."""
