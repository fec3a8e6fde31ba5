"""The processes that fit models and keep the store in order."""
