"""Runs in, immutable emulator out."""
