"""A model as JSON, as SQL, and as tables, workbooks and plots."""
