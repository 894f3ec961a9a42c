"""Tables, messages and topics: all that the services know of each other."""
