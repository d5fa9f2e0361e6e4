"""A tree as a list of steps on independent parts."""

from collections import defaultdict
from itertools import pairwise
from typing import cast

import numpy as np

from ..._model.model import Model
from ..._numerics.typing import Indices
from .grid import Reach
from .laplace.leaf import INVERSION_REACH, LaplaceSum
from .laplace.pool import Pool, is_light
from .parts import LogNormal, Part, Step, add, multiply
from .signed import Differences, SignedProducts
from .tree import Node, Tree


class Plan:
    """The steps that build a sum. Siblings that are alike are built once, and doubled up.

    Given a `reach`, the leaves of a node are added all at once by Laplace inversion. Beyond the
    body of the law, only the light ones are.
    """

    def __init__(self, tree: Tree, model: Model, reach: Reach | None) -> None:
        self._nu, self._variances, self._reach = model.nu, model.variances, reach
        self.pools = reach not in (None, INVERSION_REACH)
        self.size, self.coordinate = model.size, model.coordinate
        self.laplace_sums: list[LaplaceSum] = []
        self.stand_ins = np.arange(self.size)  # for each term, the like one that is built for it
        self.whole = self._build(tree)
        self.rounds = _rounds(self.whole)
        # Those of like siblings are never used.
        self.laplace_sums = [leaf for leaf in self.laplace_sums if leaf.copies]
        while not np.array_equal(further := self.stand_ins[self.stand_ins], self.stand_ins):
            self.stand_ins = further

    @property
    def pairwise_steps(self) -> int:
        """Roughly how many steps the sum would take without inversion."""
        terms = sum(leaf.distinct_terms for leaf in self.laplace_sums)
        return terms + sum(map(len, self.rounds))

    def _build(self, tree: Tree) -> Part:
        shapes: dict[tuple, int] = {}  # a number for each distinct subtree
        shape: dict[Node, int] = {}
        members: dict[Node, list[int]] = {}  # its terms, in an order that its shape fixes
        summands: dict[Node, list[Part]] = {}
        for node in tree.nodes:
            terms, leaves = self._sorted(node.terms), self._sorted(node.leaves)
            members[node] = terms.tolist() + leaves.tolist()
            summands[node] = self._leaves(leaves, node.variance)
            alike = defaultdict(list)
            for child in node.children:
                alike[shape[child]].append(child)
            for _, group in sorted(alike.items()):
                below = [term for child in group for term in members.pop(child)]
                members[node] += below
                size = len(below) // len(group)
                self.stand_ins[below[size:]] = below[:size] * (len(group) - 1)
                child = group[0]
                part = self._part(child, summands[child], child.variance - node.variance)
                summands[node] += _powers_of_two(part, len(group))
            own = self._nu[terms], self._nu[leaves], self._variances[leaves]
            children = sorted(shape[child] for child in node.children)
            key = node.variance, *(array.tobytes() for array in own), *children
            shape[node] = shapes.setdefault(key, len(shapes))
        if not tree.is_signed:
            return _total(summands[tree.nodes[-1]])
        long, short = tree.nodes[-2:]
        log_scale = float(self.coordinate.log_jacobian(np.array(0.0)))
        whole = add(_total(summands[long]), _total(summands[short]), Differences, log_scale)
        if not long.variance:
            return whole
        return multiply(whole, self._log_normal(0.0, long.variance, []), SignedProducts)

    def _sorted(self, terms: list[int]) -> Indices:
        indices = np.array(terms, np.intp)
        return indices[np.lexsort((self._nu[indices], self._variances[indices]))]

    def _leaves(self, leaves: Indices, shared_variance: float) -> list[Part]:
        """Parts that add up to these sorted leaves, without the increments that they share."""
        nu, variances = self._nu[leaves], self._variances[leaves] - shared_variance
        parts: list[Part] = []
        inverted = (variances < LaplaceSum.MOST_SIGMA**2) & bool(self._reach)
        if self._reach and self.pools and len(leaves):
            inverted &= is_light(nu, variances, self._reach.right)
        kind = Pool if self.pools else LaplaceSum
        if inverted.sum() >= kind.LEAST_SIZE:
            self.laplace_sums.append(kind(leaves[inverted], nu[inverted], variances[inverted]))
            parts.append(self.laplace_sums[-1])
            leaves, nu, variances = leaves[~inverted], nu[~inverted], variances[~inverted]
        changes = np.flatnonzero((nu[1:] != nu[:-1]) | (variances[1:] != variances[:-1])) + 1
        bounds = [0, *changes.tolist(), len(leaves)] if len(leaves) else []
        for start, stop in pairwise(bounds):
            leaf = self._log_normal(nu[start], variances[start], [leaves[start]])
            self.stand_ins[leaves[start:stop]] = leaves[start]
            parts += _powers_of_two(leaf, stop - start)
        return parts

    def _part(self, node: Node, summands: list[Part], increment: float) -> Part:
        """The sum of all that hangs from a node, times the increment that leads to it."""
        constant = np.logaddexp.reduce(self._nu[node.terms])
        if not summands:
            return self._log_normal(constant, increment, node.terms)
        # The node's own terms have no density apart from the factor, which takes their share.
        factor = self._log_normal(0.0, increment, node.terms)
        return multiply(_total(summands), factor, log_constant=constant)

    def _log_normal(self, nu: float, variance: float, terms: list[int]) -> LogNormal:
        return LogNormal(nu, variance, np.array(terms, np.intp), self._nu[terms])


def _powers_of_two(part: Part, count: int) -> list[Part]:
    """Sums of 1, 2, 4, … copies, one for each binary digit 1 of the count."""
    powers = [part]
    for _ in range(count.bit_length() - 1):
        powers.append(add(powers[-1], powers[-1]))
    return [power for digit, power in enumerate(powers) if count >> digit & 1]


def _total(parts: list[Part]) -> Part:
    """Add neighbours in pairs, so that each round's steps can be taken together."""
    while len(parts) > 1:
        parts = [*map(add, parts[::2], parts[1::2]), *parts[len(parts) // 2 * 2 :]]
    return parts[0]


def _rounds(whole: Part) -> list[list[Step]]:
    """Lists of steps of one kind that need only earlier lists. Also counts each part's copies."""
    whole.copies = 1
    at_height: dict[int, list[Part]] = defaultdict(list, {whole.height: [whole]})
    rounds: list[list[Step]] = []
    for height in range(whole.height, 0, -1):
        by_kind: dict[type, list[Step]] = defaultdict(list)
        for step in cast(list[Step], at_height[height]):  # only leaves have no height
            by_kind[step.operation].append(step)
            for operand in (step.first, step.second):
                if not operand.copies:
                    at_height[operand.height].append(operand)
                operand.copies += step.copies
        rounds += by_kind.values()
    return rounds[::-1]
