"""The law of a sum whose Sigma is ultrametric (a tree), by numerical convolution."""
