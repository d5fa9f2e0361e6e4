"""The tests' oracle: exact laws of structured models. It shares no code with `sln_dist`."""
