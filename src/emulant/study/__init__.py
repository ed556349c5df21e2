"""The record, the one loop, stored analyses and exports."""
