"""The chains' last stretch in; the proposals for their next one out. Start at `tuner`."""
