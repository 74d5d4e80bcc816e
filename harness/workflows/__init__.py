"""What each command or public function does from start to end: run, nightly, simulate, audit, init and dataset."""
