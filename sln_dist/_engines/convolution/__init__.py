"""The law of a sum whose Sigma is ultrametric (a tree), by numerical convolution.

tree.py         recognises the tree in Sigma
quadrature.py   integrals of exp(f), to a relative tolerance
grid.py         how deep and how fine the densities are
density.py      log-densities as piecewise polynomials
operations.py   the density of a sum or product, and each operand's share of it
signed.py       the same for a long side less a short one
parts.py        independent parts of the sum: the leaves, and the steps that combine them
laplace/        a leaf of many independent terms, by inverting their Laplace transform
plan.py         turns the tree into a list of steps
passes.py       all steps, from the leaves up and back down
whole.py        tails and errors, from the whole sum's density on two grids
engine.py       which grids a question needs
"""

from .engine import ConvolutionEngine, convolution_if_better

__all__ = ["ConvolutionEngine", "convolution_if_better"]
