"""The files that report on an audit: the work list, the corrected records, the map and the page.

The *work list* has a row for each *site visit*, which is one trip by a crew and may settle several findings. Start
with files.py. All the files are made from the audit's document, and from a `FeederMap`, whose `sites` hold each
meter's recorded phase, transformer, feeder and position.
"""
