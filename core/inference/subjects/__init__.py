"""What a subject's rows say when they are compared with each other. Start at `within`."""
