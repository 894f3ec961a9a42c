"""The console: the one public port, with the API's gateway and the web pages.

Start at `wiring.py`. `gateway/` authenticates a request, applies rate limits and forwards it to the service
that owns its route. `routes/` has the API routes that the console answers itself. `pages/` has the web pages.
"""
