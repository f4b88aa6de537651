"""R's formula language on formulaic."""
