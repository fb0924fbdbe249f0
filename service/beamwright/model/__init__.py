"""Masks, geometry, hardware states, responses and certification.

Private: nothing in this package is covered by the compatibility promise.
"""
