"""Results as text, tables and charts, and their rendering."""
