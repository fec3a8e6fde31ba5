"""A method's outcome in; a posterior on the user's scale out, with its ridge and its warnings.

Start at `rescaling`.
"""
