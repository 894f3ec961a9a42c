"""The steps that every reader's drafts go through: types, then checks, then duplicates."""
