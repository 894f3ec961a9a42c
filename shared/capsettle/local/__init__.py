"""The local stack: Kafka, PostgreSQL, Valkey and the services as child processes."""
