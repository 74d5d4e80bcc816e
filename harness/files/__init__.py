"""The files that feederproof reads and writes: users' tables, public data sets and stored results."""
