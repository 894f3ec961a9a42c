"""Streams a simulated event through crashes and outages, then checks that nothing was lost.

A seed fixes the event, the order of its inputs, and which faults strike when. It cannot fix what each
process was doing at that instant, so a failure may take a few runs of its seed to show again.
"""
