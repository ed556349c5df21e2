"""Reading study files and people's tables."""
