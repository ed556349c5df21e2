"""Calling simulators."""
