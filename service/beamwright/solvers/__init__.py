"""The searches that turn a problem into designs.

Private: nothing in this package is covered by the compatibility promise.
"""
