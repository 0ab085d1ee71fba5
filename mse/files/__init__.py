"""Study and fit files: reading them, checking them and describing their keys."""
