"""The penalties. Each is one class, which states its parameters, its LQA matrix and its exact form."""
