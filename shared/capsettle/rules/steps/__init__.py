"""Tools with which a rule explains itself. Nothing here is tariff.

`step.py` builds the steps of an explanation, and `formatting.py` turns numbers and money into text.
"""
