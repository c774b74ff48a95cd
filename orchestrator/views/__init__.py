"""One page for a browser, fed in three ways: a live run, the report of a run, and a field fleet."""
