"""Scoring against reference annotations, by ANSI/AAMI EC57."""
