"""Pictures of a run in a browser: the live dashboard and the report, which are one page fed in two ways."""
