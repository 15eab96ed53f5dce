"""The default detector: peaks of slope energy are candidates, and a fitted network judges each."""
