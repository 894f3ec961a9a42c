"""The routes that the console answers itself, since they draw on several services."""
