"""Tables, as devices, apps and spreadsheets save them.

The start of a file settles how to read all of it. `delimited`, `packets` and the readers of arrays
each offer a file as `columns`. `roles` then picks the ECG and the clock, `timing` turns the clock
into a rate and gaps, and `reader` puts the samples together.

For text, `text` decodes it, `layout` cuts it into columns, `cells` makes numbers of them, `header`
reads what stands above, and `compiled` does the cutting and converting faster where rows are
regular. Nothing from the header is ever quoted in a message, since it may name a person.
"""
