"""Calibration: what its methods share. Each method has a folder, and `methods` chooses."""
