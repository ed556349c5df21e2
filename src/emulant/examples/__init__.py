"""Bundled simulators and studies. They stand outside the stack and import nothing from it."""
