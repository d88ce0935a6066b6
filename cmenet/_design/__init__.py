"""The implicit n × p′ design: the only way in which the solver sees the markers."""
