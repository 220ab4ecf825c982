"""What the exported tables' columns mean, for whoever is sent the workbook."""

from collections.abc import Iterable, Mapping

import pandas as pd

from ..reliability import Limits, reliability_note
from .verdict import Verdict

_MEANINGS = {
    "pm": "The estimate: the posterior mean. In differences and changes it is the difference, "
    "and in winners the lead over the nearest rival.",
    "total_lower": "The lower end of the 95% interval to publish. It allows for any bias.",
    "total_upper": "Its upper end.",
    "estimate": "In the table to publish, the estimate.",
    "lower": "The lower end of its 95% interval.",
    "upper": "Its upper end.",
    "standardized_estimate": "The same rate, standardised.",
    "standardized_lower": "The lower end of its 95% interval.",
    "standardized_upper": "Its upper end.",
    "standardized_reliability": "Its reliability.",
    "n": "The sample size.",
    "sampled": "Whether there is any sample.",
    "sample_mean": "The sample's plain mean. With few units it discloses their answers.",
    "psd": "The estimate's standard deviation, without any bias.",
    "pcv": "psd over the estimate.",
    "hpdi_lower": "The lower end of the 95% interval without any bias. Publish it only where "
    "there is no total_lower.",
    "hpdi_upper": "Its upper end.",
    "p_higher": "The chance that the difference is above 0.",
    "p_win": "The chance of coming first in the area.",
    "p_most": "The chance of the most seats.",
    "p_majority": "The chance of over half of the seats.",
    "rank": "From 1 for the highest.",
    "rank_lower": "The best rank in its 95% interval.",
    "rank_upper": "The worst.",
    "nse": "For the analyst: the simulation's error in pm.",
    "ess": "For the analyst: the effective number of draws, which should be 400 or more.",
    "r_hat": "For the analyst: the chains' agreement, which should be 1.01 or less.",
    "geweke_z": "For the analyst: the worst chain's drift, in standard errors.",
}


def legend(
    found: Verdict, facts: Mapping[str, str], tables: Iterable[pd.DataFrame], limits: Limits
) -> pd.DataFrame:
    """The verdict, the facts that are not empty, and a row for each column that the tables have."""
    columns = {name for table in tables for name in table.columns}
    rows = [("Verdict", found.headline), *(("", reason) for reason in found.reasons)]
    rows += [(name, text) for name, text in facts.items() if text]
    rows.append(("reliability", reliability_note(True, limits)))
    rows += [(name, text) for name, text in _MEANINGS.items() if name in columns]
    return pd.DataFrame(rows, columns=["item", "meaning"]).set_index("item")
