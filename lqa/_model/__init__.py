"""The model that predicts, and its terms."""
