"""The stages of a case, from scenario to report. `trial.py` chains them."""
