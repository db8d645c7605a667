"""Double programming: the primary model by a second route, which has to agree."""
