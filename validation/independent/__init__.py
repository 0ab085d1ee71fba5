"""Programs that recompute known answers from the equations, and share no code with the product."""
