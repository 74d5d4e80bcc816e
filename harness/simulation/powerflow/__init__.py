"""This package solves a time-series power flow in OpenDSS. Its stored result is called a capture."""
