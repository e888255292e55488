"""A traced JAX function as a tape: a list of loops over arrays, for one interpreter that is compiled once.

A model's gradient is thousands of operations on arrays of a few dozen numbers. XLA takes seconds to compile each
study's, and then spends half its time between operations. A tape is data, so a new study compiles nothing.
"""
