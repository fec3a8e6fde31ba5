"""The domain: inference, table reading and storage. Internal; no stable interface."""
