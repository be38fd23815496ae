"""A compiled simplex method for many small linear programs that differ only in their numbers.

A solver's call costs over 100 microseconds before it has pivoted once, and more with every cut. A stage of
SDDP often needs two or three pivots among a dozen rows. `driver.py` scales and orders the programs, and
`kernel.py` solves them in a few microseconds each, with the steps in `pivots.py` and `slots.py`.
`branching.py` and `search.py` add a branch and bound, for the points of small mixed-integer programs.
It needs numba, and like any solver it is not trusted.
"""
