"""The Monte Carlo budgets. `inference.mcmc.settings` has the sampler's defaults."""

# Particles
FILTER_PARTICLES = 20_000  # of a filter that follows a latent state
RESIDUAL_PARTICLES = 10_000
VOLATILITY_PARTICLES = 10_000
QUANTILE_PARTICLES = 2000  # of those, for each date's quantiles
PILOT_PARTICLES = 500  # in each run that decides where particles are needed
PILOT_RUNS = 16
CRITERION_PARTICLES = 10_000  # at most, on an average date
REPLICATE_PARTICLES = 64  # for each draw, in a one-step predictive sample
MOST_PARTICLES = 10**7

# Draws of a posterior that a summary uses, at most
FORECAST_DRAWS = 4000
FIRST_CRITERION_DRAWS = 160
CRITERION_DRAWS = 4000
ARVIZ_DRAWS = 1000  # if each needs a filter
MEAN_DRAWS = 1000
DCC_MEAN_DRAWS = 500  # each needs a path of matrices
NEWS_IMPACT_DRAWS = 1000
PROBABILITY_DRAWS = 20_000
RESPONSE_DRAWS = 4000
UNIT_ROOT_DRAWS = 8000
JUMP_DRAWS = 2000
CONNECTEDNESS_DRAWS = 2000
DRAWS_THROUGH_TIME = 400  # each needs a table for every date

# Draws of a prior, or of the normal approximation to a classical fit
PRIOR_SIGN_DRAWS = 2000
PRIOR_PLOT_DRAWS = 10_000
ARVIZ_PRIOR_DRAWS = 4000
NORMAL_FORECAST_DRAWS = 2000
NORMAL_PROBABILITY_DRAWS = 4000
MOST_DRAWS = 10**6  # that a user may ask for

# Simulations
BACKTEST_PATHS = 4000  # behind each forecast of several steps, or in money
VARIANCE_CHANGE_PATHS = 20_000
LYAPUNOV_STEPS = 4_000_000  # shared among the draws
COMPONENT_STEPS = 8_000_000  # shared among the draws
BOOTSTRAP_SAMPLES = 1000
WINDOW_BOOTSTRAP_SAMPLES = 200  # in each rolling window
RANK_BAND_SIMULATIONS = 1000
DUMMY_PERMUTATIONS = 3999
TIME_OF_DAY_PERMUTATIONS = 2000
