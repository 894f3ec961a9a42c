"""The web pages. Each asks the API as its visitor, so it can show nothing that their key could not."""
