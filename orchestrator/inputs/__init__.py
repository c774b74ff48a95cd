"""Readers for the files that users bring: graphs, initial values, score samples and traces."""
