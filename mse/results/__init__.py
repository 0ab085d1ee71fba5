"""The store of results, and where it is kept. It knows nothing of how it is filled."""
