"""Recursion along a Markov chain of logs, such as an autoregressive series, with no sampling."""
