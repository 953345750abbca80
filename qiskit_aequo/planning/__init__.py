"""One parameter point: a state machine that asks for shots and is told their bits.

The words of this package:

A *clique* is a set of commuting Pauli terms, measured by one circuit, its *basis*. A *cover* is a
set of cliques that together hold every term. A clique's *fraction* is its planned part of the
shots, and its *share* is the part of each coefficient that its shots estimate.

Shots are taken in *rounds*, in multiples of a *unit*. A run either spends a fixed *budget*, or
reaches a *precision* within a *cap* on the shots. A *pilot* is a small first round from which the
later ones are planned, and a *top-up* is an extra round after a missed precision.

The *model* is the estimated covariances of the terms. A *cost* is shots times variance, which does
not depend on the number of shots. An observable's *allowance* is the variance that further shots
may add to it, and its *need* is the shots that this takes. A *flip* is a shot in which a nearly
constant term has its rare value, and a *jump* is how far one such shot moves the estimate.
"""
