"""The shipped scenario suites, a folder each."""
