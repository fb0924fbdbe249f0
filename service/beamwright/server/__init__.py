"""The gRPC services, their interceptors and their metrics.

Private: nothing in this package is covered by the compatibility promise.
"""
