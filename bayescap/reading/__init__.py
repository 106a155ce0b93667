"""Reads and writes files of capture data.

A file becomes a `Table` of text cells, `layouts` decides which layout the table has, and that layout's reader turns it
into Captures. `read` runs these steps.
"""
