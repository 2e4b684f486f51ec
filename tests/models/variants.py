"""Each built-in model at settings that between them use every term."""

import bayesmort as bm

PAPER_LOGIT = {"likelihood": "multinomial", "period_effects": False, "pool_slopes": False}
PAPER_LOGIT["misfit"] = False
SHOCKS = {"shock_years": [1994, 2005, 2006], "lasting_share": 0.2}
INCOME = {"income": {1950: 1, 1995: 3, 2000: 3, 2003: 5, 2100: 9}}
VARIANTS = {
    "vecm": bm.VECM(var_order=3, trend="restricted-trend"),
    "vecm-plain": bm.VECM(dynamics="cointegrated", rank=2, trend="none", **SHOCKS),
    "vecm-learned": bm.VECM(dynamics="cointegrated", trend="restricted-trend", covariates=INCOME),
    "lee-carter": bm.LeeCarter(),
    "lee-carter-total": bm.LeeCarter(**SHOCKS),
    "lee-carter-poisson": bm.LeeCarter(likelihood="poisson", dynamics="random-walk", **SHOCKS),
    "lee-carter-textbook": bm.LeeCarter(misfit=False, dynamics="random-walk"),
    "lee-carter-cohort": bm.LeeCarter(cohort=True, dynamics="random-walk"),
    "cbd": bm.CBD(cohort=True, **SHOCKS),
    "logit": bm.CauseLogit(time="quadratic", trend="restricted-constant"),
    "logit-paper": bm.CauseLogit(**PAPER_LOGIT, shock_years=[2006], fading=0.3),
    "curve": bm.HeligmanPollard(constant=(), trend="trend", rank=1),
    "curve-held": bm.HeligmanPollard(
        constant="AGKF", fixed={"B": 1}, dynamics="cointegrated", **SHOCKS
    ),
}
