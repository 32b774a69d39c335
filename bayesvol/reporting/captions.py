"""The caption of each plot in a report, by the name of the function that draws it."""

CAPTIONS = {
    "common_share": "The higher a series' common share, the less of its risk can be diversified.",
    "compare": "The best model lies on the dashed line. A model within two standard errors of it "
    "is not significantly worse. ELPD is the expected log predictive density; multiply a "
    "difference by -2 for the deviance scale.",
    "connectedness": "The share of a series' forecast-error variance that is due to other series' "
    "shocks, averaged over the series. In this model it would vary a little even if the true "
    "covariance were constant.",
    "connectedness_network": "An arrow points from the series that gives more to the one that "
    "receives more. Where two series are symmetric, one pair in twenty has an arrow by chance.",
    "correlation": "The estimated conditional correlation. The higher it is, the smaller the "
    "benefit of diversification.",
    "correlation_map": "Blocks of strong colour are groups of highly correlated series.",
    "exceedances": "Each triangle marks a loss that exceeded the VaR. The VaR is plotted with a "
    "negative sign. If it is correct, the number of exceedances is close to the expected number, "
    "and they do not cluster.",
    "forecast": "Dashed lines are median forecasts, and the bands are predictive intervals. "
    "The dotted vertical line marks the end of the sample.",
    "impulse_response": "Each curve is the response to one series' shock, in a pointwise 95% band. "
    "A relative response is scaled to 1 at lag 1, so the higher curve is the more persistent.",
    "jumps": "A tall line marks a return that stochastic volatility alone does not explain.",
    "loadings": "The larger a loading in absolute value, the more the series responds to the "
    "factor.",
    "log_scores": "A line rises where the model forecasts better than the baseline model named in "
    "the title. A steady rise is stronger evidence than a single jump.",
    "moments": "The dots are the sample autocorrelations. If the model is correct, they scatter "
    "about the line, which shows the autocorrelations that the model implies.",
    "net_connectedness": "A net transmitter accounts for more of the other series' variance than "
    "they account for of its own.",
    "news_impact": "If the curve is steeper on the left, negative shocks raise volatility more "
    "than positive shocks of the same size.",
    "pit": "The grey band is a pointwise 95% interval for the height of each bar if the PITs are "
    "uniform. A tall first bar means that large losses were more frequent than forecast.",
    "posteriors": "Each line is a 95% interval. Where the intervals do not overlap, the estimate "
    "depends on the model.",
    "prior_posterior": "Where the posterior resembles the prior, the data carry little information "
    "about the parameter.",
    "rank": "Each line is the empirical CDF of a chain's ranks minus the uniform CDF. Chains that "
    "sample the same distribution stay within the band. A chain far outside it "
    "has explored a different region of the posterior.",
    "regimes": "On each date, the height of a colour is the probability of that regime, given the "
    "whole sample.",
    "residuals": "If the model is correct, the standardised residuals show no volatility "
    "clustering, and few autocorrelations of their squares lie outside the grey band.",
    "returns": "The observed data. Large changes that occur close together indicate volatility "
    "clustering.",
    "stationarity_regions": "Each dot is a draw of the ARCH and GARCH coefficients. Its colour "
    "shows whether the variance is stationary at that draw. The lines are the boundaries of "
    "strict stationarity, weak stationarity and the median condition, β + α median(z²) < 1.",  # noqa: RUF001
    "trace": "Trace plots of the MCMC draws. The chains should overlap, with no trend and no flat "
    "segments.",
    "trend": "The trend is the long-run forecast of the series. It follows the data closely in "
    "periods when its own shocks are large relative to the noise.",
    "variance_components": "The volatility reverts quickly to its long-run component, which moves "
    "slowly.",
    "volatility": "The estimated volatility at each date in the sample.",
}
