"""Fits the models in `stream/kernels/models`. Run `python -m scripts.fit`."""
