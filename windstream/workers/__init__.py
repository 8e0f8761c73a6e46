"""Where refits and other long jobs run: local processes or a Dask cluster."""
