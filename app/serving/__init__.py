"""Computing with stored models without ever holding up the event loop."""
