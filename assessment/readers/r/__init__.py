"""Reading the data in R's saved objects, with no R. Nothing in a file is ever run."""
