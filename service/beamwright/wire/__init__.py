"""Validates API messages and converts them to the model and back.

Private: nothing in this package is covered by the compatibility promise.
"""
