"""The parts of `.ci/compatibility.py`.

A comparison does the same things with the release's program and with today's, and writes what each
one shows as a set of facts, a line of text each. Today's may have more facts, and must lack none.
`suite` lists the comparisons, and `faults` the broken programs on which they must fail.
"""
