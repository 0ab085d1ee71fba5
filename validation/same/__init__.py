"""Whether two versions of the code give the very same results: `make same BASE=<commit>`."""
