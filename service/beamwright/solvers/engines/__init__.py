"""The papers' population methods, for comparison with the default solvers.

An `Engine` minimises a cost over the unit cube, a `Landscape` states a problem as such a cost, and
`EngineSearch` makes a search of the two.
"""
