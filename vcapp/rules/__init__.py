"""Rules: what holds in every row of a trace, and so must hold in every sampled row."""

from vcapp.rules.arithmetic import OneHot, Order, Sum, SumLimit
from vcapp.rules.base import Rule
from vcapp.rules.finding.search import broken, find_rules
from vcapp.rules.labels import Follows, Never, When
from vcapp.rules.model import ModelWithRules, Ruled
from vcapp.rules.sampler import RulesSampler
from vcapp.rules.values import Boolean, Bounds, Category, MultipleOf, OneOf

__all__ = [
    "Boolean",
    "Bounds",
    "Category",
    "Follows",
    "ModelWithRules",
    "MultipleOf",
    "Never",
    "OneHot",
    "OneOf",
    "Order",
    "Rule",
    "Ruled",
    "RulesSampler",
    "Sum",
    "SumLimit",
    "When",
    "broken",
    "find_rules",
]
