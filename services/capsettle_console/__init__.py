"""The console: all that users reach. It serves the pages, and passes API calls to the other services."""
