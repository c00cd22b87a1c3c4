"""Presents and exports results: reports, plots, xarray and ArviZ objects, and files.

Results call this layer, so it knows them only as plain data or through protocols.
"""
