"""The problem in arrays, cut into blocks of OD pairs that load routes on threads or a cluster."""
