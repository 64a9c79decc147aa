"""`cognss serve --cluster`: each site is one long Dask task, which Dask places and starts again."""
