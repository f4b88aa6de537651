"""From a formula and a distributed frame to a dataset: a survey, a sample to learn from, and the encoding."""
