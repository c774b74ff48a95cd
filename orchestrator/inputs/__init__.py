"""Readers for the files that users bring: graphs, initial values, series, score samples and traces."""

from typing import Literal

GraphFormat = Literal["graphml", "gml", "edges", "matrix", "mtx", "positions"]
