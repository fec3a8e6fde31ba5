"""A raw table in, the data of one fit out: what the columns mean. Start at `training`."""
