"""Horizontal regridding by sparse weights, and the filling of gaps from the nearest valid points.

A "link" is one weight: a target point, a source point, and the share that the first takes from the second.
"""
