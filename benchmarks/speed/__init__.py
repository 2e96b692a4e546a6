"""Speed beside the peers: the same inputs, in the same run, with results checked equal."""
