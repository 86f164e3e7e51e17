"""The kinds of axis. Each gives the values of some inputs at any position along one dimension."""
