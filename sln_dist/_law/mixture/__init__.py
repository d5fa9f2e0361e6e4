"""A sum that comes from one of several laws, each with some probability."""
