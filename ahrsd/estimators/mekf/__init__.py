"""The default filter: a multiplicative extended Kalman filter, whose equations are in docs/mekf-model.md.

A module with a `.pxd` beside it is plain Python, compiled with the C types that the `.pxd` declares.
"""
