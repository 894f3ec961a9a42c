"""Readers and writers for case folders and outside formats."""
