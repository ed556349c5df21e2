"""Runs that are made to learn the simulator: a design, or active learning."""
