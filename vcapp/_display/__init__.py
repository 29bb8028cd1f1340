"""How numbers are worded and how plots look, in every package."""
