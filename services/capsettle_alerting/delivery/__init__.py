"""Getting alerts to people: a durable queue, its dispatcher, and a sender for each kind of destination."""
