// bayescap's marginal likelihoods and default priors. `model` is 1 for M0, 2 for Mh, 3 for Mh2 and 4 for Mtb.
data {
  int model_id;
  int T;
  int R;
  vector[R] times;          // the distinct numbers of captures
  vector[R] f;              // and how many animals had each
  int K;
  vector[K] nodes;
  vector[K] log_weight;
  matrix[T, 2] caught;      // by occasion: first captures, recaptures
  matrix[T, 2] at_risk;
}
parameters {
  real mu;
  vector<lower=0>[model_id == 2 || model_id == 3] spread;
  vector<lower=0, upper=1>[model_id == 3] share;
  vector[model_id == 4 ? T + 1 : 0] effect;
}
transformed parameters {
  real p_star;
  real log_lik = 0;
  if (model_id == 1) {
    log_lik = dot_product(f, times) * mu - sum(f) * T * log1p_exp(mu);
    p_star = -expm1(-T * log1p_exp(mu));
  } else if (model_id == 4) {
    vector[T] eta = mu + effect[1:T] - mean(effect[1:T]);
    vector[T] first = log1p_exp(eta);
    log_lik = dot_product(caught[:, 1], eta) - dot_product(at_risk[:, 1], first)
              + dot_product(caught[:, 2], eta + effect[T + 1]) - dot_product(at_risk[:, 2], log1p_exp(eta + effect[T + 1]));
    p_star = -expm1(-sum(first));
  } else {
    int classes = model_id == 2 ? K : 2;
    vector[classes] eta;
    vector[classes] missed;
    if (model_id == 2) {
      eta = mu + spread[1] * nodes;
      missed = log_weight - T * log1p_exp(eta);
    } else {
      eta = mu + spread[1] * [-share[1], 1 - share[1]]';
      missed = [log1m(share[1]), log(share[1])]' - T * log1p_exp(eta);
    }
    for (r in 1:R) log_lik += f[r] * log_sum_exp(missed + times[r] * eta);
    p_star = -expm1(log_sum_exp(missed));
  }
}
model {
  mu ~ logistic(0, 1);
  spread ~ normal(0, model_id == 2 ? 1.5 : 2.5);
  effect ~ normal(0, 1.5);
  target += log_lik - sum(f) * log(p_star);
}
