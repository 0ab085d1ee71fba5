"""The parts of the report on a study: its words, its tables and its charts."""
