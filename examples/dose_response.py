"""A dose-response curve by maximum likelihood: its median dose, profile intervals and AIC."""

from pathlib import Path

import symopt

trial = Path(__file__).parent / "data" / "synthetic_trial.csv"
for link in ("sigmoid", "normal_cdf"):
    fit = symopt.fit(f"dead ~ Binomial(n, {link}(slope*log(dose/ld50)))", trial)
    low, high = fit.confidence(0.95, method="profile")["ld50"]
    print(f"{link}: ld50 = {fit['ld50']:.2f} ({low:.2f} to {high:.2f}), AIC = {fit.aic:.1f}")
