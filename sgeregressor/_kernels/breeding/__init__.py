"""Make children: map genotypes, vary them, and write them as postfix programs."""
