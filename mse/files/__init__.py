"""Reading documents and users' code. It knows nothing of what they describe."""
