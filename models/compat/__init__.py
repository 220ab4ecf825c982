"""Everything that exists only for old files and old names."""
