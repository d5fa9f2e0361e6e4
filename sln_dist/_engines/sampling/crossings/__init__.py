"""Where lines cross the thresholds, and the mass that lies beyond."""
