"""Streaming a case through a running installation, and reading its results back."""
