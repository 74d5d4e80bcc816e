"""DSS commands that make a model agree with an audit's findings. No edit is written until OpenDSS has solved it.

Each finding asks for a *change* (`changes`), such as another transformer for a customer. A change offers several
*edits* (`moves`), each of which is a list of DSS `commands`. `script` keeps the first edit that harms nothing.
"""
