"""What is seen of the stocks: how it is generated, recorded and reported."""
