"""Pure functions from the API's rows to a page's figures. No I/O, and none of the tariff's arithmetic."""
