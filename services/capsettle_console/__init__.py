"""The console: the one public port, with the web pages and the API in front of the services."""
