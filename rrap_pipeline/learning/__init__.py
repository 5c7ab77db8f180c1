"""Margins, likelihood, categories, surrogates and uncertainty."""
