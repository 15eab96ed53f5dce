"""What `ecg-stream analyze` does with recordings."""
