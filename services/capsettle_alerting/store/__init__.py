"""All of alerting's SQL, with a module for each subject."""
