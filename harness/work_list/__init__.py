"""From an audit's findings to field work: the work list, the follow-up of what crews saw, and the self-test.

Several modules take an audit's *document*, which is the dict that audit.json stores. docs/formats.md gives its keys.

In a document, `doubts` are the low-confidence findings, and `filled` are the values proposed for blank records. In each
finding, `subject` is the meter or switch, `recorded` is the value on record, and `found` is the proposed one.

In a DSS model, a bus's `service_bus` is the low-voltage bus of the service transformer that feeds it. The modules here
call that the *secondary bus*, and identify a transformer by it.
"""
