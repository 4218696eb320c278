"""The gradient tables of raw images.

`places` finds a table's files, `text` reads the numbers in one, and `forms` knows what each tool
means by them.
"""
