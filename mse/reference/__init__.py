"""The key reference and the JSON Schemas, generated from the models that validate the files."""
