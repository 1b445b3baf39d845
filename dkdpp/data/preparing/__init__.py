"""Writing a store of prepared data on Dask: parse, shuffle, cut into shards."""
