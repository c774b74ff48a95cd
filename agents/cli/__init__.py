"""The commands that work without the testbed. They import no library before Ctrl-C is guarded."""
