"""What all alert types share: alert rules, the life cycle, episodes and standings. No database, no clock."""
