"""The forward pass alone: alpha[t] of `chain` is p(state at t | the tokens up to t).

With no backward pass to say whether the rounding up of tiny potentials could show, a bound on
it is carried along, in units of that rounding:

    error[t] = (error[t-1] @ M) * psi[t] / c[t] + 1 / c[t]
"""

from __future__ import annotations

import math

from crftool.kernels.arrays import Bools
from crftool.kernels.inference.chain import LARGEST_MESSAGE, forward
from crftool.kernels.inference.lattice import FactorGraph, Messages
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import LANES, fma, load, load_splat, mix, row_max, splat, store


@kernel
def filter_chains(lattice: FactorGraph, scratch: Messages, trusted: Bools) -> None:
    """The scratch's alpha is the output, so it has a row for every token."""
    graph, node, potentials, _ = lattice
    (psi, alpha, beta, inverse), width = scratch, node.shape[1]
    for sentence in range(len(trusted)):
        span = slice(graph.starts[sentence], graph.starts[sentence + 1])
        classes = graph.edge_class[span]
        log_z = forward(node[span], classes, potentials, Messages(psi, alpha[span], beta, inverse))
        sound, t = not math.isnan(log_z), 1
        for j in range(0, width, LANES):
            store(psi, j, splat(1.0))
        while sound and t < len(classes):  # error[t] replaces psi[t], with row 0 as scratch
            row = t * width
            if t > 1:
                mix(psi, 0, psi, row - width, potentials.matrices, classes[t])
            for j in range(0, width, LANES):
                error = fma(load(psi, j), load(psi, row + j), splat(1.0))
                store(psi, row + j, error * load_splat(inverse, t))
            sound = row_max(psi, row, width) < LARGEST_MESSAGE
            t += 1
        trusted[sentence] = sound
