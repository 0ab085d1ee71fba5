"""The fleets, and how quotas, effort limits and size limits become removals."""
