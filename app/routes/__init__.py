"""One module for each resource. A route parses, makes one call and shapes the reply."""
