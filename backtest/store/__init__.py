"""Series and runs in SQLite or PostgreSQL."""
