"""Rows that stay on Dask's workers. Dask itself is loaded only when a frame of its is used."""
