"""This package turns a scenario into meter readings and their ground truth. Start at `observe.py`."""
