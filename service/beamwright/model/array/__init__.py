"""Antenna arrays: what is asked for, what is built, and the proof that it meets its mask."""
