// A textbook negative binomial Lee-Carter: beta sums to one, and kappa is a random walk with drift
// that starts at zero.
data {
  int<lower=1> ages;
  int<lower=2> years;
  int<lower=0> deaths[ages * years];
  matrix[ages, years] log_exposure;
}
parameters {
  vector[ages] alpha;
  simplex[ages] beta;
  vector[years - 1] later_kappa;
  real drift;
  real<lower=0> sigma;
  real log_dispersion;
}
transformed parameters {
  vector[years] kappa = append_row(0, later_kappa);
}
model {
  alpha ~ normal(0, 10);
  drift ~ normal(0, 3);
  sigma ~ exponential(0.1);
  log_dispersion ~ normal(log(500), 2);
  later_kappa ~ normal(head(kappa, years - 1) + drift, sigma);
  deaths ~ neg_binomial_2_log(
    to_vector(log_exposure + rep_matrix(alpha, years) + beta * kappa'), exp(log_dispersion));
}
