"""The compiled loops behind the operators, data terms and regularizers, and the tables they read.

A first run waits for Numba, so the loops allocate nothing and do no arithmetic on whole arrays.
Their callers bring the room, in one dtype and layout, so that each loop is compiled once.

A loop that another file calls belongs here, because the cache is keyed on this folder's source.
"""
