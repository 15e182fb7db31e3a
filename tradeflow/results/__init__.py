"""What a run found: saving, loading, tables, figures, reports and disclosure rules."""
