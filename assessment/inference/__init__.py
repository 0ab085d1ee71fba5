"""From a model and data to a posterior: once and thoroughly, or year after year in the loop."""
