"""Where blocks are kept and computed: on threads, or on the workers of a Dask cluster."""
