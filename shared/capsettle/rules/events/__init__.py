"""The first stage: which intervals PJM called, in which areas, and for which registrations."""
