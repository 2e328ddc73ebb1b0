"""The graph and its search. They need only a model and features, so the learner uses them too."""
