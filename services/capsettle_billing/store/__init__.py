"""All of billing's SQL, with a module for each subject."""
