"""Damaged arrays: what is to be restored, and how a set of weights measures against it."""
