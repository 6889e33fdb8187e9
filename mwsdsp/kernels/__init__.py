"""The functions that Numba compiles, called kernels, and the code that compiles and loads them.

Each kernel is a fast special case of a model. A kernel allocates nothing: its caller passes a named tuple of
arrays, which holds the state of the search and any workspace. Many kernels store a small set as a *mask*, an
integer whose bit k is 1 if k is in the set.
"""
