"""The automatic model of a noisy output, which assumes no shape for its scatter."""
