"""What readings are like, and what must be corrected or left out before they are used. `health.py` is the way in."""
