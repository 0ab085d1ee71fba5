"""A pool of Ray actors, on an embedded Ray or an existing cluster."""
