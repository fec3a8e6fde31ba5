"""A user's file in; a design matrix and its column schema out."""
