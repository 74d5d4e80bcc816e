"""The shipped scenario suites, each in a folder of its own."""
