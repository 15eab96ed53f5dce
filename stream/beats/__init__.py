"""Detectors, classifiers and the representative beat."""
