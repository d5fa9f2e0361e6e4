"""What a distribution is inside: the interface of a law, and the sum behind it."""
