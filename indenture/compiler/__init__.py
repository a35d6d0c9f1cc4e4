"""Turn a checked deal into machine code that runs one payment date on many paths at once.

It imports only `dsl`. Start with `ir.py`, then `lower.py`. The stages are:

1. Lower the syntax tree to branch-free IR: `lower`, with `expressions`, `clauses`, `cures` and `pool`.
2. Rewrite the IR: `simplify`, `forms` (hard or soft) and `derivatives` (the adjoint, for gradients).
3. Plan its loops and memory: `regions`, `allocate` and `layout`.
4. Write each step as `bytecode` for the `virtual_machine`, or as source (`emit`) that `vectors` traces and
   `machine_code` compiles. `steps` chooses between the two, which give the same bits.
5. Run it over dates and paths: `kernels` and `drivers`. `lanes` helps to write Numba kernels, and `cache`
   keeps all machine code.
"""
