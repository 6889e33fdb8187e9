"""The thresholds and limits by which `discover` decides."""

import math
from dataclasses import dataclass

#: This number stands in for 0 in a divisor or a logarithm. Anything smaller is about to underflow.
TINY = 1e-300


@dataclass(frozen=True)
class Criteria:
    """The criteria are the tuning of `discover`. docs/discovery.md gives the reasons for them.

    A *separation* is the distance of two groups' means, in standard deviations.
    """

    #: The maximum number of groups in one factor, unless K asks for more.
    max_groups: int = 12
    #: The maximum number of factors.
    max_factors: int = 8
    #: The minimum number of samples in a group.
    min_group_size: int = 2
    #: The minimum number of samples in a module of markers.
    min_marked_samples: int = 3
    #: The number of principal components in which samples are grouped.
    components: int = 30
    #: With more genes and more samples than this, the components are approximated by iteration.
    max_exact_pca_size: int = 800
    #: The maximum number of samples that are searched. The others then join the nearest group.
    max_searched_samples: int = 3000
    #: Groups with a larger separation than this are not merged. An even gradient, cut in two, gives 3.5.
    clear_separation: float = 4.0
    #: Groups with no larger separation than this are one, whatever a test says.
    min_separation: float = 1.0
    #: A choice is close if the next best comes within this fraction of it.
    close_choice_margin: float = 0.05
    #: The shift of a gene in the search for markers, in standard deviations.
    marker_shift: float = 2.0
    #: What a submatrix pays for each gene in that search.
    gene_cost: float = 8.0
    #: What a submatrix pays for each sample in that search.
    sample_cost: float = 2.0
    #: The number of submatrices that it looks for, and of single genes that add their own proposals.
    proposal_count: int = 24
    #: The number of its rounds.
    marker_rounds: int = 4
    #: With fewer samples than this, a gene cannot earn its full cost, so the cost falls in proportion.
    full_cost_samples: int = 40
    #: A gene is a marker if it shifts by this many of its standard deviations within the two sides.
    min_marker_effect: float = 3.0
    #: Two sets of samples count as the same if they differ in at most this fraction.
    max_mismatch: float = 0.2
    #: Two factors cross if one explains less than this fraction of the other.
    max_crossing_fraction: float = 0.25
    #: This fraction of a group's samples may be misplaced, when groups are compared for overlap or equality.
    max_misplaced_fraction: float = 0.05
    #: Groups exclude each other only if chance gives so small an overlap with at most this probability.
    exclusion_p_value: float = 0.01
    #: Groups refine a factor if they explain this fraction of each of its groups.
    min_refinement_fraction: float = 0.6
    #: If the main factor exceeds K, other modules may show this fraction less of it than merging does.
    max_lost_fraction: float = 0.15
    #: A member shifts by at least this many of its standard deviations, so that many samples list no trifles.
    min_member_effect: float = 0.5
    #: The fraction of the genes and of the samples that a resample keeps.
    resample_fraction: float = 0.8
    #: The maximum number of samples in a resample.
    max_resample_size: int = 1000

    def compute_gradient_threshold(self, sample_count: int) -> float:
        """Return the separation that the best cut of so many uniform numbers exceeds in 5 to 10% of draws.

        The two halves of a uniform distribution have a separation of √12. The other terms allow for chance.
        """
        return math.sqrt(12) * (1 + 1.3 / math.sqrt(sample_count) + 5 / sample_count**1.5)

    def compute_marker_threshold(self, sample_count: int) -> float:
        """Return the separation that markers need. Picking them for it flatters few samples most."""
        return 5 + 20 / math.sqrt(sample_count)


CRITERIA = Criteria()
