"""Feature induction (McCallum, 2003): grows conjunctions of a template's tests by their gain."""
