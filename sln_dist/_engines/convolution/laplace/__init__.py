"""Add many independent terms at once, by inverting the product of their Laplace transforms."""
