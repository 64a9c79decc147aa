"""How much of each user's information enters the pool, so that cooperation does no harm."""

from collections.abc import Sequence
from statistics import median

from cognss.pipeline.estimator.member import Member
from cognss.pipeline.estimator.rows import CODE, PHASE
from cognss.pipeline.estimator.user import User

FARTHEST_AIDING_M = 50_000.0
LOUDEST_SURGE = 9.0
LOUDEST_CODE_M = 10.0
LOUDEST_TO_MEDIAN = 10.0
HEAVIEST_TO_MEDIAN, HEAVIEST_GIVEN_TO_MEDIAN = 4.0, 8.0
"""No user weighs more than this many typical ones, with its noise estimated and with it given."""


def assign_trust(users: Sequence[User], members: Sequence[Member]) -> list[str]:
    """Set each member's trust. Returns why each is screened out, or an empty text."""
    codes_m2 = [user.noise.typical_m[CODE] ** 2 * user.surges[CODE] for user in users]
    phases_m2 = [user.noise.typical_m[PHASE] ** 2 * user.surges[PHASE] for user in users]
    typical_code_m2, typical_phase_m2 = median(codes_m2), median(phases_m2)
    # Far users may all sit under one atmosphere that is not the base's. However many, they count as one.
    far_shares = [_far_share(user) for user in users]
    far_users = sum(far_shares)
    reasons = []
    for user, member, code_m2, phase_m2, far_share in zip(users, members, codes_m2, phases_m2, far_shares, strict=True):
        reason = _reason_to_screen(user, code_m2, typical_code_m2)
        reasons.append(reason)
        if reason:
            member.trust = 0.0, 0.0
            continue
        heaviest = HEAVIEST_GIVEN_TO_MEDIAN if user.noise.given else HEAVIEST_TO_MEDIAN
        code, phase = min(heaviest * code_m2 / typical_code_m2, 1.0), min(heaviest * phase_m2 / typical_phase_m2, 1.0)
        if user.noise.given:
            # Its variances are not widened by a surge, so its say is cut instead.
            code, phase = code / user.surges[CODE], phase / user.surges[PHASE]
        member.trust = code, phase / (1 + far_share * (far_users - far_share))
    return reasons


def _far_share(user: User) -> float:
    """The atmosphere's share of the phase variance; nothing where it is lost in the noise."""
    atmosphere_m2 = user.apart.ionosphere_m**2 + user.apart.slant_m**2
    share = atmosphere_m2 / (atmosphere_m2 + user.noise.typical_m[PHASE] ** 2)
    return share if share > 0.05 else 0.0


def _reason_to_screen(user: User, code_m2: float, typical_m2: float) -> str:
    if user.distance_m > FARTHEST_AIDING_M:
        return f"it is {user.distance_m / 1000:.0f} km from the base"
    if user.is_base:
        return "its data are the base's own"
    if user.survey and user.survey.refused:
        return "its measurements put it far from its surveyed position"
    if user.lost_hold:
        return "its fix proved wrong"
    loud = user.noise.given and user.surges[CODE] > LOUDEST_SURGE
    if loud or code_m2 > max(LOUDEST_CODE_M**2, LOUDEST_TO_MEDIAN**2 * typical_m2):
        return "its code measurements disagree with each other; check its clock and its antenna"
    return ""
