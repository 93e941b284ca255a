"""One pass of 1-best MIRA over a plain chain or tree, by CRF++'s rules.

With d the true labelling's features less the best one's, and e the number of wrong labels,
the step along d is (e + w . d) / |d|^2, and a sentence's steps sum to at most `cost`.
The textbook's step has e - w . d; this sign is the one that gives CRF++'s models.
"""

from __future__ import annotations

from crftool.kernels.arrays import Doubles, Floats, Floats2, Floats3, Ints, Longs
from crftool.kernels.jit import helper, kernel
from crftool.kernels.paths import complete, max_product
from crftool.kernels.rows import sum_rows
from crftool.kernels.simd import FORBIDDEN

TOKEN_ERRORS, SENTENCE_ERRORS, VISITED, CAPPED, VIOLATION = range(5)


@helper
def _note(
    ids: Ints, values: Floats, begin: int, end: int, base: int, width: int,
    right: int, wrong: int, places: Longs, used: int, difference: Floats,
) -> int:  # fmt: skip
    """Add one token's part of d, and list the weights that it touches."""
    for k in range(begin, end if right != wrong else begin):
        value = values[k] if len(values) else 1.0
        places[used], places[used + 1] = (
            base + ids[k] * width + right,
            base + ids[k] * width + wrong,
        )
        difference[places[used]] += value
        difference[places[used + 1]] -= value
        used += 2
    return used


@kernel
def mira_pass(
    starts: Longs,  # (sentences + 1,)
    node_starts: Longs,  # the tokens' attributes
    node_ids: Ints,
    node_values: Floats,
    edge_starts: Longs,  # the edge classes' attributes
    edge_ids: Ints,
    edge_values: Floats,
    edge_class: Ints,  # (tokens,)
    parents: Ints,
    order: Ints,
    gold: Ints,
    weights: Floats,  # the two tables that follow are its parts
    node_weights: Floats2,
    edge_weights: Floats2,
    copies: Floats,  # (weights / 8,): how many attributes share each row
    cost: float,
    patience: int,
    streaks: Ints,  # (sentences,): how often running each was right
    spent: Doubles,  # (sentences,)
    scratch: Floats3,  # (2, longest, width)
    edge: Floats3,  # (longest, labels, width) scratch, padded with FORBIDDEN
    transposed: Floats3,  # likewise
    raw: Floats,  # (edge columns,) scratch
    local_class: Ints,  # (longest,) scratch
    path: Ints,  # (longest,) scratch
    places: Longs,  # (2 * most entries in a sentence,) scratch
    amounts: Floats,  # likewise
    difference: Floats,  # (weights,) of zeros, and left so
    totals: Doubles,  # (5,) +=
) -> None:
    labels, width = edge.shape[1], edge.shape[2]
    node, best = scratch[0], scratch[1]
    for sentence in range(len(starts) - 1):
        if streaks[sentence] >= patience:
            continue
        totals[VISITED] += 1
        begin, end = starts[sentence], starts[sentence + 1]
        above, sequence = parents[begin:end], order[begin:end]
        classes, latest = 0, -1
        for t in range(begin, end):
            row = (t - begin) * width
            sum_rows(
                node_ids, node_values, node_starts[t], node_starts[t + 1], node_weights, node, row
            )
            for b in range(labels, width):
                node[t - begin, b] = FORBIDDEN
            k = edge_class[t]
            if parents[t] >= 0 and k != latest:
                sum_rows(
                    edge_ids, edge_values, edge_starts[k], edge_starts[k + 1], edge_weights, raw, 0
                )
                for a in range(labels):
                    for b in range(labels):
                        edge[classes, a, b] = transposed[classes, b, a] = raw[a * labels + b]
                classes, latest = classes + 1, k
            local_class[t - begin] = max(classes - 1, 0)
        if not max_product(node, transposed, local_class, above, sequence, 0, end - begin, best):
            continue
        complete(edge, local_class, above, sequence, 0, 0, end - begin, best, path)

        errors = used = 0
        for t in range(begin, end):
            right, wrong = gold[t], path[t - begin]
            errors += right != wrong
            used = _note(
                node_ids, node_values, node_starts[t], node_starts[t + 1], 0, width,
                right, wrong, places, used, difference,
            )  # fmt: skip
            if parents[t] >= 0:
                k = edge_class[t]
                used = _note(
                    edge_ids, edge_values, edge_starts[k], edge_starts[k + 1],
                    node_weights.size, edge_weights.shape[1],
                    gold[begin + parents[t]] * labels + right, path[parents[t]] * labels + wrong,
                    places, used, difference,
                )  # fmt: skip
        streaks[sentence] = 0 if errors else streaks[sentence] + 1
        if not errors:
            continue
        totals[TOKEN_ERRORS] += errors
        totals[SENTENCE_ERRORS] += 1
        margin = square = 0.0
        for i in range(used):
            amounts[i], difference[places[i]] = difference[places[i]], 0.0
            margin += amounts[i] * weights[places[i]]
            square += amounts[i] ** 2 * copies[places[i] >> 3]
        step = max(0.0, (errors + margin) / square) if square else cost + 1.0
        if spent[sentence] + step > cost:
            step = cost - spent[sentence]
            totals[CAPPED] += 1
        else:
            totals[VIOLATION] = max(totals[VIOLATION], errors + margin)
        if step > 1e-10:
            spent[sentence] += step
            for i in range(used):
                weights[places[i]] += step * amounts[i] * copies[places[i] >> 3]
