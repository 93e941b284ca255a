"""The forward pass alone: alpha[t] of `chain` is p(state at t | the tokens up to t).

With no backward pass to say whether the rounding up of tiny potentials could show, a bound on
it is carried along, in units of that rounding:

    error[t] = (error[t-1] @ M) * psi[t] / c[t] + 1 / c[t]
"""

from __future__ import annotations

import math

from crftool.kernels.arrays import Bools, Floats, Floats2, Floats3, Ints, Longs
from crftool.kernels.chain import LARGEST_MESSAGE, forward
from crftool.kernels.jit import kernel
from crftool.kernels.simd import LANES, fma, load, load_splat, mix, row_max, splat, store


@kernel
def filter_chains(
    node: Floats2,  # (tokens, width)
    matrices: Floats3,  # from chain.edge_potentials
    shifts: Floats,
    edge_class: Ints,  # (tokens,)
    starts: Longs,  # (sentences + 1,)
    psi: Floats2,  # (longest, width) scratch
    inverse: Floats,  # (longest,) scratch
    alpha: Floats2,  # (tokens, width) out
    trusted: Bools,  # (sentences,) out
) -> None:
    states, width = matrices.shape[1], matrices.shape[2]
    for sentence in range(len(starts) - 1):
        begin, end = starts[sentence], starts[sentence + 1]
        own = alpha[begin:end]
        log_z = forward(node, matrices, shifts, edge_class, begin, end, psi, own, inverse)
        sound, t = not math.isnan(log_z), 1
        for j in range(0, width, LANES):
            store(psi, j, splat(1.0))
        while sound and t < end - begin:  # error[t] replaces psi[t], with row 0 as scratch
            row, base = t * width, edge_class[begin + t] * states * width
            if t > 1:
                mix(psi, 0, psi, row - width, 1, states, matrices, base, width)
            for j in range(0, width, LANES):
                error = fma(load(psi, j), load(psi, row + j), splat(1.0))
                store(psi, row + j, error * load_splat(inverse, t))
            sound = row_max(psi, row, width) < LARGEST_MESSAGE
            t += 1
        trusted[sentence] = sound
