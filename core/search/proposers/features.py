"""For people: a face, joints and fingers that were found on both say where the source belongs."""

from ...geometry.rotations import best_similarity
from ...terms.features import FeatureTerm, Hint
from ...work import Work
from ..pairing import Pairing, Start


def found_features(pairing: Pairing) -> Work[list[Start]]:
    term = pairing.problem.term(FeatureTerm)
    shared = (yield from term.finding.look()) if term.finding else None
    if shared is None or (pairing.given and not pairing.bends):
        return []
    rest, goals = pairing.source.rest_of(shared.points), pairing.target.world_from_own.inverse()(shared.goals)
    alignment = pairing.given or best_similarity(rest, goals, shared.weights, pairing.scale)
    hint = Hint(shared, shared.weights * term.are_free(pairing.source, shared.points))
    return [Start(alignment, (hint,), is_marked=bool(pairing.given), is_found=True)]
