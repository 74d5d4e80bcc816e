"""The files that report on an audit: the work list, the corrected records, the map and the page."""
