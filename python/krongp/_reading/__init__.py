"""Reads users' data: arrays, tables, dates and labels become checked numbers on a grid."""
