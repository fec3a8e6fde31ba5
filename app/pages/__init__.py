"""Pages for people: the front page and each model's report."""
