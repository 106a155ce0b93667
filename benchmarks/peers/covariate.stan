// `~ time + x` with logit-normal heterogeneity: bayescap's marginal likelihood, quadrature rule and default priors.
data {
  int n;
  int T;
  int K;
  vector[n] x;              // standardised
  vector[n] times;          // each animal's number of captures
  vector[T] caught;         // each occasion's
  row_vector[K] nodes;
  row_vector[K] log_weight;
}
parameters {
  real mu;
  real<lower=0> sigma;
  real slope;
  vector[T] time;
}
transformed parameters {
  vector[n] p_star;
  real log_lik;
  {
    vector[T] eta = mu + time - mean(time);
    matrix[n, K] own = rep_matrix(slope * x, K) + rep_matrix(sigma * nodes, n);
    matrix[n, K] missed = rep_matrix(log_weight, n);
    for (t in 1:T) missed -= log1p_exp(own + eta[t]);
    p_star = 1 - exp(missed) * rep_vector(1, K);
    log_lik = dot_product(caught, eta) + sum(log(exp(missed + diag_pre_multiply(times, own)) * rep_vector(1, K)));
  }
}
model {
  mu ~ logistic(0, 1);
  sigma ~ normal(0, 1.5);
  slope ~ normal(0, 1.5);
  time ~ normal(0, 1.5);
  target += log_lik - sum(log(p_star));
}
generated quantities {
  int N = n + poisson_rng(dot_product(to_vector(exponential_rng(rep_vector(1, n))), 1 ./ p_star - 1));
}
