"""What an audit leaves behind: the work list, the corrected records, the map and the page."""
