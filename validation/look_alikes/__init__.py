"""Simulated stocks, written out as assessment programs would. They share no code with the product.

`python -m validation.look_alikes` rewrites the files of the two examples that import a stock.
"""
