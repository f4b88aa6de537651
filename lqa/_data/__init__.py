"""The one place where data enter and are checked."""
