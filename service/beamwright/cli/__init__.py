"""The `beamwright` command.

Private: nothing in this package is covered by the compatibility promise.
"""
