"""The language of `require`, `when` and `formulas`: a small part of Python's syntax, on whole arrays.

Nothing is executed as code, and all arithmetic is in floats, so no expression can reach an object or take
long. A truth is 1 or 0. What Python would refuse, such as 1 / 0, is NaN.

`syntax` parses the text, `translate` checks it and makes a `Term` of it, and `operations` and `absence` hold
what a term does. A `calculation` is an expression over one trial's results, which may hold a `curve`.
"""
