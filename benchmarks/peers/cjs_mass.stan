// Cormack-Jolly-Seber with the states summed out, survival that depends on standardised mass, and bayescap's priors.
data {
  int n;
  int T;
  vector[n] x;
  vector[n] span;       // the intervals from each animal's first capture to its last
  int left[n];          // the periods after its last capture
  int recaptures;
}
parameters {
  real intercept;
  real slope;
  real<lower=0, upper=1> p;
}
model {
  vector[n] phi = inv_logit(intercept + slope * x);
  vector[n] stays_unseen = phi * (1 - p);
  vector[n] for_ever;
  for (i in 1:n) for_ever[i] = pow(stays_unseen[i], left[i]);
  intercept ~ logistic(0, 1);
  slope ~ normal(0, 1.5);
  target += recaptures * log(p) + (sum(span) - recaptures) * log1m(p) + dot_product(span, log(phi));
  // The chance of never being seen again is a geometric series over the period of death.
  target += sum(log((1 - phi) .* (1 - for_ever) ./ (1 - stays_unseen) + for_ever));
}
