"""Checks on the tables of a case, whether they came from a folder or are a service's stored data.

A check is a function from a `Case` to findings, in the module of its subject, and `checks.py` lists them all.
An error stops a settlement or refuses a submission; any other finding is only reported.

A check that needs only one file's rows, and rejects the wrong ones, belongs in `formats/rows/checks.py`.
"""
