"""What every process of the service shares: settings, logs and ties to its parent."""
