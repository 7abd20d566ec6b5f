"""`pass_equations.solve` in the other order, for a cell whose patches have more terms than it has passes.

That one sums out the passes' offsets, and is left with a dense system of all the terms. Here the offsets are unknowns.
The patches then no longer touch each other, so each is eliminated on its own, and a far smaller system is left.

A patch meets the rest through its links: each pass's level, the terms that all patches share, and last the height.
A pass's level is its shared terms plus its offset.
"""

import numpy as np

from firnline.change.maps.pass_equations import PATCH_TERMS, Array, Design, PassSums, Solved
from firnline.kernels import kernel, unsigned_range
from firnline.numerics.elimination import blank_system, eliminate, fill_products, solution_of


@kernel(fastmath=True)
def solve_by_patch(
    sums: PassSums, design: Design, noise_variance: Array, offset_variance: Array, prior: Array, with_root: bool
) -> Solved:
    """The `root` is that of the shared terms alone, and a patch's `variance` is that with its links known."""
    pass_count, shared_count = design.shared.shape
    first_of_patches = len(prior) - PATCH_TERMS * design.patch_count
    among_links = _equations_of_links(sums, design, noise_variance, first_of_patches)
    patches = []
    for first in range(first_of_patches, len(prior), PATCH_TERMS):
        patch = _equations_of_patch(sums, design, noise_variance, first, first_of_patches)
        eliminate(patch, 1 / prior[first : first + PATCH_TERMS])
        _take_out(patch, among_links, pass_count)
        patches.append(patch)

    # The unknowns that are left: the shared terms, the offsets, and the terms that all patches share.
    prior_precision = np.empty(first_of_patches + pass_count)
    for term in range(first_of_patches):
        prior_precision[term if term < shared_count else term + pass_count] = 1 / prior[term]
    weight = np.zeros(pass_count)
    for p, number in enumerate(design.mission):
        prior_precision[shared_count + p] = 1 / offset_variance[number]
        if sums.point_count[p] > 0:
            weight[p] = 1 / (offset_variance[number] + noise_variance[number] / sums.point_count[p])
    system = _with_shared_terms(among_links, design.shared)
    eliminate(system, prior_precision)
    unknowns, unknowns_variance = solution_of(system)

    terms = np.empty(len(prior))
    variance = np.empty(len(prior))
    for term in range(first_of_patches):
        place = term if term < shared_count else term + pass_count
        terms[term] = unknowns[place]
        variance[term] = unknowns_variance[place]

    links = unknowns[shared_count:].copy()
    redundancy = np.zeros(pass_count)
    for p, number in enumerate(design.mission):
        for term in range(shared_count):
            links[p] += design.shared[p, term] * terms[term]
        if weight[p] > 0:
            share_determined = 1 - unknowns_variance[shared_count + p] / offset_variance[number]
            redundancy[p] = max(share_determined / (offset_variance[number] * weight[p]), 0.0)

    for number, patch in enumerate(patches):
        first = first_of_patches + PATCH_TERMS * number
        _solve_patch(patch, links, terms[first:], variance[first:])
    root = _root_of_shared(design.shared, weight, prior_precision) if with_root else system[:0, :0]
    return Solved(terms, variance, redundancy, root)


@kernel(fastmath=True)
def _equations_of_links(sums: PassSums, design: Design, noise_variance: Array, first_of_patches: int) -> Array:
    """The upper triangle of their normal matrix, with the patches held at zero. Its last column is the right side."""
    pass_count, shared_count = design.shared.shape
    common_count = first_of_patches - shared_count
    among_links = np.zeros((pass_count + common_count, pass_count + common_count + 1))
    for p, number in enumerate(design.mission):
        precision = 1 / noise_variance[number]
        among_links[p, p] = precision * sums.point_count[p]
        among_links[p, -1] = precision * sums.totals[-1, p]
        for common in range(common_count):
            among_links[p, pass_count + common] = precision * sums.totals[shared_count + common, p]
    for number, products in enumerate(sums.products):
        precision = 1 / noise_variance[number]
        for common in range(common_count):
            row = among_links[pass_count + common]
            row[-1] += precision * products[shared_count + common, -1]
            for other in range(common, common_count):
                row[pass_count + other] += precision * products[shared_count + common, shared_count + other]
    return among_links


@kernel(fastmath=True)
def _equations_of_patch(
    sums: PassSums, design: Design, noise_variance: Array, first: int, first_of_patches: int
) -> Array:
    """The system of the patch whose terms start at `first`, with a further column for each link."""
    pass_count, shared_count = design.shared.shape
    common_count = first_of_patches - shared_count
    first_common = PATCH_TERMS + pass_count
    patch = blank_system(PATCH_TERMS, pass_count + common_count + 1)
    for p, number in enumerate(design.mission):
        if sums.totals[first, p] > 0:  # the first term is the patch's level, so this counts the pass's points there
            for term in range(PATCH_TERMS):
                patch[term, PATCH_TERMS + p] = sums.totals[first + term, p] / noise_variance[number]
    for number, products in enumerate(sums.products):
        precision = 1 / noise_variance[number]
        for term in range(PATCH_TERMS):
            for other in range(term, PATCH_TERMS):
                patch[term, other] += precision * products[first + term, first + other]
            for common in range(common_count):
                patch[term, first_common + common] += precision * products[shared_count + common, first + term]
            patch[term, first_common + common_count] += precision * products[first + term, -1]
    return patch


@kernel(fastmath=True)
def _take_out(patch: Array, among_links: Array, pass_count: int) -> None:
    """Subtract what an eliminated patch explains. Most passes miss it."""
    for link in range(len(among_links)):
        if link < pass_count and patch[0, PATCH_TERMS + link] == 0:
            continue
        for other in unsigned_range(link, among_links.shape[1]):
            explained = 0.0
            for term in range(PATCH_TERMS):
                explained += patch[term, PATCH_TERMS + link] * patch[term, np.uint64(PATCH_TERMS) + other]
            among_links[link, other] -= explained


@kernel(fastmath=True)
def _with_shared_terms(among_links: Array, shared: Array) -> Array:
    """The system in which the shared terms stand before the links, and each level has become an offset."""
    pass_count, shared_count = shared.shape
    link_count = len(among_links)
    system = blank_system(shared_count + link_count, 1)
    first_link = np.uint64(shared_count)
    for link in range(link_count):
        for other in unsigned_range(link, link_count + 1):
            system[shared_count + link, first_link + other] = among_links[link, other]
        for earlier in range(link):
            among_links[link, earlier] = among_links[earlier, link]

    # A pass has few shared terms that are not zero.
    for p in range(pass_count):
        for term in range(shared_count):
            if shared[p, term] != 0:
                for link in unsigned_range(0, link_count + 1):
                    system[term, first_link + link] += shared[p, term] * among_links[p, link]
    with_levels = system[:shared_count, shared_count : shared_count + pass_count].copy()
    fill_products(system, with_levels, shared.T.copy())
    return system


@kernel(fastmath=True)
def _solve_patch(patch: Array, links: Array, terms: Array, variance: Array) -> None:
    """Fill in the first of the `terms` and of their `variance`. The height's column takes the first link's place."""
    for term in range(PATCH_TERMS):
        unexplained = patch[term, PATCH_TERMS + len(links)]
        for link in unsigned_range(0, len(links)):
            unexplained -= patch[term, np.uint64(PATCH_TERMS) + link] * links[link]
        patch[term, PATCH_TERMS] = unexplained
    own_terms, own_variance = solution_of(patch)
    for term in range(PATCH_TERMS):
        terms[term] = own_terms[term]
        variance[term] = own_variance[term]


@kernel(fastmath=True)
def _root_of_shared(shared: Array, weight: Array, prior_precision: Array) -> Array:
    """With all other terms known, the shared ones are a weighted fit to the passes' means."""
    pass_count, shared_count = shared.shape
    by_term = shared.T.copy()
    weighted = np.empty(by_term.shape)
    for term in range(shared_count):
        for p in unsigned_range(0, pass_count):
            weighted[term, p] = weight[p] * by_term[term, p]
    system = blank_system(shared_count, 0)
    fill_products(system, weighted, by_term)
    eliminate(system, prior_precision)
    return system[:, shared_count:]
