"""This package computes the power that each load draws, and each generator feeds in, at every sample."""
