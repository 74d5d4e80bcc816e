"""Scenario files: their schema, and the cases they stand for."""
