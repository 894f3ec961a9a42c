"""A package, so that its one running product stops when its tests are over."""
