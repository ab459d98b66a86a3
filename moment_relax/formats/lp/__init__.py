"""The LP format of CPLEX and Gurobi, with quadratic terms, and SCIP's polynomial variant PIP."""
