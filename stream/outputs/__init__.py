"""Where events and waveforms go."""
