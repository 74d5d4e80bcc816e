"""From an audit's findings to field work: the work list, the follow-up of what crews saw, and the self-test.

Several modules take an audit's *document*, which is the dict that audit.json stores. docs/formats.md gives its keys.
"""
