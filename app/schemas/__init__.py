"""The fields of requests and replies, from which the OpenAPI document is made."""
