"""Fits the `adaptive` detector and the `template` classifier. Run `python -m scripts.fit`."""
