"""From a problem and a method's name to a chain; `sample`, `compare` and `GibbsModel`."""
