"""The logs of servers and schedulers."""
