"""How rules are found in a trace, and told from accidents."""
