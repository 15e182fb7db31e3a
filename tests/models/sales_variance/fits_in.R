# The figures of test_against_r.py. From the repository's root:
#   python -m tests.models.sales_variance.test_against_r | Rscript tests/models/sales_variance/fits_in.R
d <- read.csv(file("stdin"))
d$place <- factor(d$place)
show <- function(name, ...) cat(name, ":", paste(sprintf("%.6f", c(...)), collapse = ", "), "\n")

# Each line is the log-likelihood, the destination effects, s_b and s_x.
mixed <- nlme::lme(y ~ 0 + place, random = ~ 1 | firm, data = d, method = "ML")
show("uncensored", logLik(mixed), nlme::fixef(mixed), sqrt(nlme::getVarCov(mixed)), mixed$sigma)
pooled <- survival::survreg(survival::Surv(pmax(y, 0), y > 0, type = "left") ~ 0 + place, d, dist = "gaussian")
show("no firm effect", logLik(pooled), coef(pooled), 0, pooled$scale)

# The random-effects Tobit, by adaptive quadrature and a general optimiser.
y <- matrix(d$y, ncol = nlevels(d$place), byrow = TRUE)
log_likelihood <- function(p, y, truncated) {
  a <- head(p, -2); s <- exp(tail(p, 2))
  chance <- function(row) integrate(function(u) {
    density <- dnorm(u)
    for (j in seq_along(a)) {
      m <- a[j] + s[1] * u
      density <- density * if (row[j] > 0) dnorm(row[j], m, s[2]) else pnorm(0, m, s[2])
    }
    density
  }, -9, 9, rel.tol = 1e-10, abs.tol = 0)$value
  sum(log(apply(y, 1, chance))) - truncated * nrow(y) * log(1 - chance(0 * a))
}
for (truncated in c(FALSE, TRUE)) {
  firms <- y[!truncated | rowSums(y > 0) > 0, ]
  fit <- optim(c(coef(pooled), 0, 0), log_likelihood, y = firms, truncated = truncated, method = "BFGS",
               control = list(fnscale = -nrow(firms), reltol = 1e-14))
  show(if (truncated) "truncated" else "censored", fit$value, head(fit$par, -2), exp(tail(fit$par, 2)))
}
