"""From scenarios to money: contracts, portfolios, risk measures and insured loans."""

from bayesmort.actuarial.change import explain_change
from bayesmort.actuarial.contracts import Contract, annuity, assurance
from bayesmort.actuarial.diagnosis import read_diagnosis
from bayesmort.actuarial.hedges import Hedge
from bayesmort.actuarial.loans import Loan
from bayesmort.actuarial.portfolio import Portfolio, read_portfolio
from bayesmort.actuarial.records import read_experience
from bayesmort.actuarial.risk import risk_measures
from bayesmort.actuarial.valuation import Valuation
from bayesmort.forecasting.base_table import BaseTable

__all__ = [
    "BaseTable",
    "Contract",
    "Hedge",
    "Loan",
    "Portfolio",
    "Valuation",
    "annuity",
    "assurance",
    "explain_change",
    "read_diagnosis",
    "read_experience",
    "read_portfolio",
    "risk_measures",
]
