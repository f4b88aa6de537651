"""The designs: dense, sparse and coded columns, and the wrappers that stack or tie them."""
