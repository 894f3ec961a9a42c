"""From the API's rows to what a page shows. No I/O, and none of the tariff's arithmetic."""
