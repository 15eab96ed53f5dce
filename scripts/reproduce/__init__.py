"""Reproduces the tables of the five papers with the streaming code."""
