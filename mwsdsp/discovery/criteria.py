"""The numbers by which `discover` decides."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Criteria:
    """Each field has its meaning above it. docs/discovery.md gives the reasons."""

    #: The most groups of one factor, unless K asks for more, and the most factors.
    most_groups: int = 12
    most_factors: int = 8
    #: The fewest samples of a group, and of a module of markers.
    least_group: int = 2
    least_marked: int = 3
    #: The principal components in which samples are grouped.
    components: int = 30
    #: With more genes and more samples than this, the components are found by iteration, and only nearly.
    most_exact: int = 800
    #: The most samples that the search sees. The others then join the nearest group.
    most_seen: int = 3000
    #: Groups this many standard deviations apart are not merged. An even gradient, cut in two, gives 3.5.
    apart: float = 4.0
    #: Groups that lie no further apart than this are one, whatever a test says.
    touching: float = 1.0
    #: A choice is close if the next best comes within this share of it.
    close: float = 0.05
    #: The search for markers: its shift, the costs of a gene and of a sample, its modules and its rounds.
    marker_shift: float = 2.0
    gene_cost: float = 8.0
    sample_cost: float = 2.0
    proposals: int = 24
    rounds: int = 4
    #: With fewer samples than this, a gene cannot earn its full cost, so the cost falls in proportion.
    full_cost_samples: int = 40
    #: A gene switches if it shifts by this many of its standard deviations within the two sides.
    switch: float = 3.0
    #: Two sets of samples are the same if they differ in at most this share.
    same: float = 0.2
    #: Two factors cross if one explains less than this share of the other.
    crossing: float = 0.25
    #: Groups exclude each other if their overlap is at most the first, and chance gives that with the second.
    doubtful: float = 0.05
    exclusion: float = 0.01
    #: Groups refine a factor if they explain this share of each of its groups.
    kept: float = 0.6
    #: With too few modules for the main factor, they may show this share less of it than its merged groups.
    lost: float = 0.15
    #: A member shifts by at least this many of its standard deviations, so that many samples list no trifles.
    least_effect: float = 0.5
    #: The share of the genes and of the samples that a resample keeps.
    resampled: float = 0.8
    #: The most samples of a resample.
    most_resampled: int = 1000

    def beyond_gradient(self, samples: int) -> float:
        """The separation that the best cut of so many uniform numbers exceeds in 5 to 10% of draws."""
        return math.sqrt(12) * (1 + 1.3 / math.sqrt(samples) + 5 / samples**1.5)

    def beyond_picking(self, samples: int) -> float:
        """The separation that markers need. They are picked for it, which flatters few samples most."""
        return 5 + 20 / math.sqrt(samples)


CRITERIA = Criteria()
