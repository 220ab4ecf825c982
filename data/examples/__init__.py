"""Example data. SOURCES.md credits the real data; the rest is simulated."""

from .bmi import bmi
from .classics import crops, milk
from .election import ElectionExample, election
from .electorate import electorate
from .example import Example
from .health import HealthExample, health
from .households import HouseholdExample, households
from .poll import PollExample, poll
from .schools import schools

__all__ = [
    "ElectionExample",
    "Example",
    "HealthExample",
    "HouseholdExample",
    "PollExample",
    "bmi",
    "crops",
    "election",
    "electorate",
    "health",
    "households",
    "milk",
    "poll",
    "schools",
]
