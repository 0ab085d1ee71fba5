"""Foundations that every layer uses: errors, file models, distributions, streams and kernels."""
