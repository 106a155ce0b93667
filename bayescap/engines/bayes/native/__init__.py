"""Turns a factory's PyMC model into machine code that nutpie calls without the GIL.

PyTensor differentiates the model and LLVM compiles it; this package only writes the graph out as loops.
PyTensor's own Numba route does the same job for any graph, but takes 10 to 60 seconds for each of these.

`sampler.py` is the way in. It gets a `Program` from `cache.py`, which on a miss calls `compiler.py`. That walks the
graph with `lowering.py`, which writes `loops.py`'s loops around the arithmetic in `scalars.py`. Throughout, `b` is the
llvmlite IRBuilder that instructions are appended to.
"""
