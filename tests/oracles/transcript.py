"""The best score through a transcript's graph, by dense Viterbi over every state."""

import numpy as np


def best_score(graph, weights, scores, columns, pause_column):
    """`graph` and `weights` are the arguments of the kernel's constructor and of `weigh`, by name."""
    senones, junctions, ranks = graph["senones"], list(graph["junctions"]), graph["ranks"]
    count, longest = senones.shape
    sizes = (senones >= 0).sum(axis=1)
    arcs = np.full((count, count), -np.inf)
    for source in range(count):
        for arc in range(*graph["first_arc"][source : source + 2]):
            target = graph["targets"][arc]
            weight = graph["weights"][arc] + weights["entries"][graph["kinds"][target]]
            arcs[source, target] = max(arcs[source, target], weight)
    lengths = ranks[None] - ranks[:, None]
    order = np.arange(len(ranks))
    jumps = np.where(order[None] > order[:, None], weights["skips"][abs(lengths)], weights["returns"][abs(lengths)])
    np.fill_diagonal(jumps, 0)
    states = np.full((count, longest), -np.inf)
    held = np.full(count, -np.inf)
    leaving = np.full(count, -np.inf)
    arrived = np.where(order == 0, 0.0, -np.inf)
    for frame in scores:
        sources = np.maximum(leaving, held)
        sources[junctions] = (arrived[:, None] + jumps).max(axis=0)
        entering = (sources[:, None] + arcs).max(axis=0)
        entering[junctions] = -np.inf
        held = np.maximum(held, np.where(graph["restarts"] >= 0, leaving + weights["pause"], -np.inf))
        held = held + frame[pause_column]
        moved = np.full_like(states, -np.inf)
        moved[:, 0] = entering
        moves = [
            (node, state, state + move, weights["transitions"][graph["hmm_of"][node], state, column])
            for node in range(count)
            for state in range(sizes[node])
            for column, move in enumerate(graph["moves"])
        ]
        for node, state, target, weight in moves:
            if 0 <= target < sizes[node]:
                moved[node, target] = max(moved[node, target], states[node, state] + weight)
        states = moved + frame[columns[senones]]
        leaving = np.full(count, -np.inf)
        for node, state, target, weight in moves:
            if target == sizes[node]:
                leaving[node] = max(leaving[node], states[node, state] + weight)
        arrived = (leaving[:, None] + arcs[:, junctions]).max(axis=0)
        for node in np.flatnonzero(graph["restarts"] >= 0):
            home = graph["restarts"][node]
            arrived[home] = max(arrived[home], held[node] + weights["restart"])
    return (arrived + jumps[:, -1]).max()
