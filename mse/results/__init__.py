"""Where results are kept, and the work of filling that store."""
