"""Text tables, as devices, apps and spreadsheets save them.

The start of a file settles how to read all of it: `text` decodes it, `layout` cuts it into columns,
`cells` makes numbers of them, `header` reads what stands above, `roles` picks the ECG and the
clock, and `timing` turns the clock into a rate and gaps. Nothing from the header is ever quoted in
a message, since it may name a person.
"""
