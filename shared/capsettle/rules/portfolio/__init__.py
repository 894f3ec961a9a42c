"""Who owns, has committed and has registered what, on each day. Every later stage builds on this."""
