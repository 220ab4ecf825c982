"""A fit's layout, its file, and the migration of older formats."""
