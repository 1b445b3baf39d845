"""The picture that `dkdpp plot` draws: two panels for every model, and its own below them."""
