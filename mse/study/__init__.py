"""The validated study: its scenarios, their grids, and what is probably a mistake in them."""
