"""This package turns a power flow into what a utility would have: faulty meter readings, and records with errors.

Start at `metering.py`.
"""
