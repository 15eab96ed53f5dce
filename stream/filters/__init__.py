"""Waveform filters: sample-by-sample state machines."""
