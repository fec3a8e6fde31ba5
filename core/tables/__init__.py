"""A user's files in; a matrix with its labels and its column schema out.

Data passes through the rooms in this order, and each imports only from those below it:

    formats     a file to a raw `Table`, whatever its format
      text        the part of that for delimited text and worksheets
      cells       what all formats share: spelling, rounding, filling the array
    samples     sample ids, and a sheet's rows matched to the data's
    study       what the columns mean, for a fit: start at `study.training`
    predicting  new rows, matched to a model's `Schema`

The API's own process may use `options`, `names`, `schema`, `variants`, `predicting.inputs` and
`predicting.instances`. Whatever opens a file runs in a worker or a helper process, which the API
hands `predicting.files` or `study.outline`. A format's library is imported when a file needs it.
"""

import os

# Importing Arrow would start its allocator's thread, and workers fork after importing the readers.
os.environ.setdefault("JE_ARROW_MALLOC_CONF", "background_thread:false")
