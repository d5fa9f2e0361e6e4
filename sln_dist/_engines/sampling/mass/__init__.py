"""Where the mass of a tail lies."""
