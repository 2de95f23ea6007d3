"""What users of statsmodels, R and Stata type after a fit, and what does the same here."""

from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Real

from plhpc.errors import InputError

# By what to use: the names that it has elsewhere.
_ELSEWHERE = {
    "result.params": "coef coefs coefficients coef_ fixef fe_params fixed_effects beta",
    "result.estimates": "tidy to_frame to_pandas frame coef_table",
    "result.estimates.std_error": "bse se std_errors standard_errors bse_fe",
    "result.estimates.p_value": "pvalues p_values pvalue p_value",
    "result.estimates.z": "tvalues zvalues tstat",
    "result.estimates.df": "df df_resid",
    "result.conf_int()": "confint ci intervals confidence_intervals",
    "result.covariance": "cov_params vcov cov",
    "result.correlations(), and the sd and cov rows of result.estimates": "cov_re VarCorr varcorr",
    "result.random_effects()": "ranef blups",
    "result.residuals()": "resid fitted fittedvalues fitted_values resid_pearson augment",
    'result.plot("forest")': "coefplot forest",
    "result.loglik": "llf logLik log_likelihood loglike deviance",
    "result.summary()": "summary2 nobs n_obs n_groups glance",
    "result.subfits": "converged",
    "result.means(by=...)": "emmeans lsmeans margins marginal_means",
    "result.differences(...)": "contrast contrasts pairs get_margeff t_test_pairwise",
    "result.anova()": "Anova anova_lm drop1 joint_tests wald_test_terms type3",
    "result.wald(...)": "wald_test f_test test",
    "result.linear_combination(...)": "t_test lincom estimate",
    "result.ratios()": "odds_ratios rate_ratios hazard_ratios",
    "result.intraclass_correlations()": "icc ICC",
    "result.table(), which has that method": "to_csv to_latex to_html to_markdown",
    "plhpc.ratio_test(smaller, larger)": "lrtest lr_test compare_lr_test ratio_test",
    "plhpc.score_test(smaller, larger_model)": "compare_lm_test score_test",
    "plhpc.compare(...)": "clic compare",
    "plhpc.fit(..., out=folder), and later plhpc.load(folder)": "save",
    "plhpc.simulate(result.directory)": "simulate",
}
_INSTEAD = {name: ours for ours, names in _ELSEWHERE.items() for name in names.split()}


def advice_for(name: str, members: Collection[str]) -> str:
    """Say that a result has no such attribute, and what does its job."""
    lacking = f'A Result has no "{name}".'
    if name in _INSTEAD:
        return f"{lacking} Use {_INSTEAD[name]}."
    public = [member for member in members if not member.startswith("_")]
    if near := get_close_matches(name.lower(), public, n=1):
        return f"{lacking} Did you mean result.{near[0]}?"
    return f"{lacking} help(result) lists what it has."


def level_of(alpha: float | None, level: float) -> float:
    """Settle the level of an interval, which statsmodels gives by its complement."""
    if alpha is None:
        return level
    if not isinstance(alpha, Real) or not 0 < float(alpha) <= 0.5:
        raise InputError(
            f"alpha is the chance of a miss, such as 0.05, and not {alpha!r}. For a 90% interval, "
            "write level=0.9."
        )
    return 1 - alpha


@dataclass(frozen=True, repr=False)
class Summary:
    """A summary that prints in a terminal, and shows in a notebook."""

    _text: str
    _html: str

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return self._html
