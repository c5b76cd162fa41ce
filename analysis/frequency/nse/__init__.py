"""The new spectral estimator (NSE) of Ciaccio et al. 2016."""
