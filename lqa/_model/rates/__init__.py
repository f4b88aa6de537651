"""A model as tables that can be edited and multiplied, and the model that such tables make."""
