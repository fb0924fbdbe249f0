"""Exports, Verilog, plots and the report.

Private: nothing in this package is covered by the compatibility promise.
"""
