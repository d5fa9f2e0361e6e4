"""A sum given that some of its terms lie in ranges."""
