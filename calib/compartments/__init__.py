"""The SEIR compartments of the household ODE, and all that follows from their flows: solvers, adjoint and R."""
