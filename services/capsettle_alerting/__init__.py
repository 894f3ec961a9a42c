"""The alerting service: alert state and delivery."""
