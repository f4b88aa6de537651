"""The model that predicts, and its saved form."""
