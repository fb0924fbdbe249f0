"""The search for sparse and shift-add filters."""
