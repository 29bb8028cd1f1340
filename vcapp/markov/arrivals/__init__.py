"""The Markovian arrival process: its figures, fitting, sampling and exact queues."""
