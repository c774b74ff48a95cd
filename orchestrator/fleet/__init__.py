"""Changing a field deployment while it runs: who belongs to it, who is linked, and with which credentials."""
