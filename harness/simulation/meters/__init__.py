"""This package turns a power flow into what a utility would have: faulty meter readings, and records with errors.

Start at `metering.py`. Three similar words have different meanings here:

- The *records* are what the utility's GIS says of each meter: its phase, transformer, feeder and position.
- A *recording* holds the readings of all meters while faults are being added to them.
- A *recorded feeder* has stored readings in place of a power flow.

Until the readings are handed over under opaque names, a meter is known by its bus. A service transformer is known by
its low-voltage bus.
"""
