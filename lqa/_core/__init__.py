"""Types, messages and linear algebra that every layer shares."""
