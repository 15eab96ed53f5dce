"""Bytes and files in, blocks of samples out. Internal to ecg-stream; never imports `stream`."""
