"""How the events of a block are made to keep the rules."""
