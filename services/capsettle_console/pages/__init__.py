"""The web pages. Each calls the API as the signed-in user, so it shows only what their key may see.

`routes/` has a module for each section. A route fetches rows through `page_context.py`, shapes them with the
pure functions in `figures/`, and gives them to `rendering.py` with the name of a template.
"""
