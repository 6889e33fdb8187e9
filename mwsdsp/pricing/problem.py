"""The names under which pickles know the public classes and functions of pricing."""

from mwsdsp.problems.pricing import Link, Priced, PricingProblem, Rule, restricting

__all__ = ["Link", "Priced", "PricingProblem", "Rule", "restricting"]
