"""What to say to the words that users bring from R, SAS and Stata, in place of plhpc's own keys.

The nearest spelling is often no help there: it would answer `reml` with `resamples`.
"""

_ADVICE = {
    "filter subset if select condition query rows": (
        "To choose rows, give where, a top-level key, as in where = 'DTYPE == \"\"'."
    ),
    "id ids subj subjects usubjid patient panel idvar": (
        'The column of ids is given by the top-level key subject, as in subject = "id".'
    ),
    "group groups": (
        "The column of ids is given by subject. For a level above the subject, give cluster_by "
        "under [fit]."
    ),
    "cluster clusters": (
        "For errors robust to clusters of subjects, give cluster_by under [fit]. Where a job runs "
        "is not part of it: give --cluster."
    ),
    "visit timevar waves": "The column of visit times is given by the top-level key time.",
    "file path dataset input using": 'The file is given by data, as in data = "visits.csv".',
    "merge join adsl baseline_data": (
        "A file with one row a subject is joined by the top-level key subject_data."
    ),
    "fill carryforward baseline retain": (
        "Columns that are given once a subject are listed in the top-level key subject_columns."
    ),
    "mutate generate gen compute transform recode": "New columns are defined under [derive].",
    "pivot pivot_wider spread transpose paramcd long reshape melt pivot_longer": (
        "A table with a row for each outcome needs [stacked], and one with a column for each "
        "visit needs [wide]."
    ),
    "na na_values na_strings missing_values mvdecode": "Codes for no value are listed in missing.",
    "na_action na_rm": "A row that lacks a value is always left out where that is needed.",
    "sep delimiter dlm header skip": "The delimiter and the header row are detected, with no key.",
    "dec": "The decimal mark is given by the top-level key decimal.",
    "member memname": "One of several tables in a file is chosen by the top-level key sheet.",
    "formula covariates predictors fixed_effects fixef": (
        'Give the right-hand side under [model], as in fixed = "arm * week".'
    ),
    "class factors contrasts ref reference": (
        'Categories are declared in the formula, as in C(arm, ref = "placebo").'
    ),
    "nagq qpoints intpoints intmethod laplace quad": (
        "The number of quadrature points is given by quadrature, under [fit]."
    ),
    "vce vcov robust empirical se cov_type": "Choose standard errors by covariance, under [fit].",
    "ddf ddfm dfmethod satterthwaite kenward_roger": (
        "Degrees of freedom have no choice of method. small_sample, under [fit], turns them on or "
        "off."
    ),
    "reps nsim nboot": "The number of resamples is given by resamples, under [fit].",
    "random_state": "Give seed, under [fit].",
    "reml restricted": "REML is not offered. Estimates maximise the (pseudo-)likelihood.",
    "trials size ntrials": (
        'A mixed model\'s outcome has its own, as in { family = "binomial", trials = "size" }.'
    ),
    "status event censor censored failure knots": (
        "The time to an event is an outcome of the mixed model, as in years = "
        '{ family = "event", status = "died", knots = [2, 4] }.'
    ),
    "lsmeans emmeans margins means": (
        'Marginal means have a table of their own: [[means]], with by = ["arm", "week"].'
    ),
    "zi ziformula inflate dispformula": "Models for zero inflation or dispersion are not offered.",
    "control optimizer maxit maxiter iterate tol tolerance technique start parms": (
        "Settings for the optimiser, and starting values, are not offered."
    ),
    "by strata": "A fit for each stratum is not offered. Choose one with the top-level key where.",
    "cores ncores ncpus n_jobs nthreads threads parallel": (
        'Where a job runs is not part of it: give --cluster, or cluster="local" in Python.'
    ),
}
_MIXED_ADVICE = {
    "ranef re_formula random_effects": 'Give these under [model], as in random = "1 + week".',
    "family dist distribution link": (
        'Each outcome has its own, under [model.outcomes], as in pain = { family = "ordinal", '
        'link = "probit" }.'
    ),
    "offset exposure": 'A count has its own, as in { family = "poisson", offset = "log(weeks)" }.',
    "nominal": 'Effects that differ by threshold are an outcome\'s thresholds = "arm".',
    "repeated correlation corstr": (
        "The mixed model offers no serial correlation. Give a random slope, or for outcomes that "
        'are correlated within a visit, residual = "correlated" under [model].'
    ),
    "weight weights pweight pweights fweight fweights freq": "Weights for rows are not offered.",
}
_FAMILIES = {
    "normal linear continuous": 'Did you mean "gaussian"?',
    "logistic logit probit bernoulli": 'Did you mean "binary"? The link has its own key.',
    "cumulative ordered ologit oprobit cumlogit polr clmm": 'Did you mean "ordinal"?',
    "nb nb2 negbin nbinom2 nbreg quasipoisson": 'Did you mean "negative-binomial"?',
    "lognormal": 'Take the logarithm under [derive], and use "gaussian".',
    "survival surv cox coxph weibull exponential": 'Did you mean "event"?',
    "nominal multinomial mlogit categorical": (
        'Unordered categories are not offered. Ordered ones are "ordinal".'
    ),
    "gamma beta betabinomial quasibinomial tweedie nbinom1 zip zinb": "It is not offered.",
}


def advice_for(word: str, mixed: bool) -> str | None:
    """Say what plhpc has in place of another program's key, if the word is a known one.

    The keys of the mixed model are no help unless the table may be that of a `mixed` one.
    """
    return _look_up(word, _ADVICE | _MIXED_ADVICE if mixed else _ADVICE)


def family_advice(word: str) -> str | None:
    """Say the same for a family. By spelling, "normal" and "nominal" are nearest to "ordinal"."""
    return _look_up(word, _FAMILIES)


def _look_up(word: str, table: dict[str, str]) -> str | None:
    word = word.casefold().replace(".", "_").replace("-", "_")
    return next((advice for words, advice in table.items() if word in words.split()), None)
