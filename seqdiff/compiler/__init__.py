"""Turns formulas written in plain Python into vectorised machine code.

A formula is run once on `Expr` placeholders, which record it as a graph. A `Loop` compiles the
graph and runs it over arrays. Models and kernels are both written this way, so a user's model is
inlined into every method, and can be differentiated and searched for structure.
"""
