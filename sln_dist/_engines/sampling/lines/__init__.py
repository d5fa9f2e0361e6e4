"""How lines are drawn."""
