"""For people: a face, joints and fingers that were found on both say where the source belongs."""

from ....mesh.rotations import best_similarity
from ....work import Work
from ...prepare.guides.features import Finding
from ...terms.features import FeatureTerm, Hint
from ..pairing import Pairing, Start


def found_features(pairing: Pairing) -> Work[list[Start]]:
    finding = pairing.problem.term(FeatureTerm).finding
    return (yield from _from_features(pairing, finding)) if finding and finding.is_likely else []


def unlikely_features(pairing: Pairing) -> Work[list[Start]]:
    """A closed, lopsided source is more often a bone than a person, so it is looked at only if the fit is in doubt."""
    finding = pairing.problem.term(FeatureTerm).finding
    return (yield from _from_features(pairing, finding)) if finding and not finding.is_likely else []


def _from_features(pairing: Pairing, finding: Finding) -> Work[list[Start]]:
    term, shared = pairing.problem.term(FeatureTerm), (yield from finding.look())
    if shared is None or (pairing.given and not pairing.bends):
        return []
    rest, goals = pairing.source.rest_of(shared.points), pairing.target.world_from_own.inverse()(shared.goals)
    alignment = pairing.given or best_similarity(rest, goals, shared.weights, pairing.scale)
    hint = Hint(shared, shared.weights * term.are_free(pairing.source, shared.points))
    return [Start(alignment, (hint,), is_marked=bool(pairing.given), is_found=True)]
