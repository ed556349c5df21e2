"""The figures. Matplotlib is slow to import, so these load only when a page is drawn."""
