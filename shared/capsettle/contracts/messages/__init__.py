"""Every message, in a module for the service that sends it.

A released message keeps its meaning. A field may be added with a default, and a column may be added
blank; anything else takes a new version of the topic.
"""
