"""One study's estimates from several sites, pooled by their profile likelihoods."""
