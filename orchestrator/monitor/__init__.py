"""Watching a field fleet from the operator's login. Only `watcher` has I/O or a clock."""
