"""The tables of a model's terms for people to read, with the totals of any rows beside them."""
