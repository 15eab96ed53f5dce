"""Measure the accuracy figures of the docs against reference annotations."""
