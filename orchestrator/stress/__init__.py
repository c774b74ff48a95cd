"""The real field agents on a virtual clock, under faults that follow from a seed.

After FoundationDB's simulation testing: a failure is a seed, which anyone can replay.
"""
