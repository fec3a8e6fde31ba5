"""The Redis server itself: a URL goes in, and a client that follows the primary comes out.

Start at `connection`. `faults` says what an error means, and `upkeep` judges the configuration.
"""
