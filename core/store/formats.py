"""The format versions of the records in Redis. docs/development.md says when to raise one.

The scripts refuse to read, change or delete a record of a higher version than these.
"""

JOB_FORMAT = 2  # a job's hash, with its spec
MODEL_FORMAT = 1  # a model's hash and chunks; the bytes within have record.py's version
DATASET_FORMAT = 2  # a dataset's JSON, and the layout of its files


def lowest_format(names_files: bool) -> int:
    """Of a job or a dataset. 2 adds named files; a record without them suits older releases too."""
    return 2 if names_files else 1
