"""The results of load generators, and the requests that browsers and tracers record."""
