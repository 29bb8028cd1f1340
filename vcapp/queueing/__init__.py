"""Queues that are driven by a trace or a model."""

from vcapp.queueing.queue import Queue, arguments_of, in_words
from vcapp.queueing.result import FIGURES, QUANTILES, queue_result

__all__ = ["FIGURES", "QUANTILES", "Queue", "arguments_of", "in_words", "queue_result"]
