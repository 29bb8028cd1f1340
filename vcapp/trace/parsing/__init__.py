"""From the columns of a table to the variables of a trace."""
