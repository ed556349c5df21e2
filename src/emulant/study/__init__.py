"""The record, the one loop, and exports."""
