"""Models of packet loss."""

from vcapp.markov.loss.model import LossModel as LossModel  # where released pickles look for it
