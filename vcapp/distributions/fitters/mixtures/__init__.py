"""The fitters of Erlang mixtures."""
