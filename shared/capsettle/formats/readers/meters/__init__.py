"""Readers of meter data, one module for each format. The steps that they share are in `common/`."""
