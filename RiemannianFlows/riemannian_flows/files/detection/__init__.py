"""Finding a file's order, frame and unit.

`claims` gathers what the user and the file say. `orders`, `values` and `anatomy` measure what the
numbers show. `decision` alone weighs the one against the other.
"""
