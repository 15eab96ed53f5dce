"""What release 0.1.0 (commit 1b18cf5) promised: its documented interface and its stored files.

These tests allow additions and corrected results. Never loosen one: if it fails, a user's program
has broken. They use only documented names and the command line, so they also pass at that commit.
"""
