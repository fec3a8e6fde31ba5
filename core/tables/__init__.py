"""A user's file in; a design matrix and its column schema out."""

import os

# Importing Arrow would start its allocator's thread, and workers fork after importing the readers.
os.environ.setdefault("JE_ARROW_MALLOC_CONF", "background_thread:false")
