"""Durable workflows: all state lives in the database.

Private: nothing in this package is covered by the compatibility promise.
"""
