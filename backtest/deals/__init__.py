"""Deal files, templates and overrides."""
