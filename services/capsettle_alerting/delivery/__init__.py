"""Getting alerts to people: a durable queue, and what sends from it."""
